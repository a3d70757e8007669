# The host names are those of the services in compose.yml and in kubernetes/.
global:
  # The rules look back two minutes to bridge a worker's move: keep both below 30s.
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - rules.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: bubblewatch
    # The name has an address for each worker. A static target would reach a different one each time.
    dns_sd_configs:
      - names: [bubblewatch-worker]
        type: A
        port: 9108
        refresh_interval: 10s

  - job_name: bubblewatch-desk
    authorization:
      credentials_file: /run/secrets/desk-token
    static_configs:
      - targets: ["bubblewatch-desk:8080"]

  - job_name: bubblewatch-keeper
    static_configs:
      - targets: ["bubblewatch-keeper:9109"]
