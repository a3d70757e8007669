# The whole service on one host. docs/deployment.md says how to start it.
name: bubblewatch

x-bubblewatch: &bubblewatch
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    BUBBLEWATCH_CONFIG: /etc/bubblewatch/bubblewatch.toml
  volumes:
    - &settings ./bubblewatch.toml:/etc/bubblewatch/bubblewatch.toml:ro
  depends_on:
    kafka: {condition: service_healthy}
    valkey: {condition: service_healthy}

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,STACK://:19092,CONTROLLER://:19093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,STACK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,STACK:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:19093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # The workers create the topics, with the settings that they need.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  valkey:
    image: valkey/valkey:9.1
    restart: unless-stopped
    # This is the state, not a cache: it must reach the disk, and no key may be evicted.
    command: [valkey-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: ["valkey:/data"]
    healthcheck:
      test: [CMD, valkey-cli, ping]
      interval: 5s

  bubblewatch-worker:
    <<: *bubblewatch
    command: [bubblewatch, run]
    deploy:
      replicas: 2
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9108/readyz')"]
      interval: 15s
      start_period: 5m

  bubblewatch-desk:
    <<: *bubblewatch
    command: [bubblewatch, serve, --nightly-folder, /data]
    volumes:
      - *settings
      - nightly:/data:ro
    ports: ["127.0.0.1:8080:8080"]
    environment:
      BUBBLEWATCH_CONFIG: /etc/bubblewatch/bubblewatch.toml
      BUBBLEWATCH_TOKEN: ${DESK_TOKEN:?set DESK_TOKEN to a long random text}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]
      interval: 15s
      start_period: 30s

  # The desk hosts a keeper too. This one watches the books' limits while the desk is down.
  bubblewatch-keeper:
    <<: *bubblewatch
    command: [bubblewatch, keeper]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9109/readyz')"]
      interval: 15s
      start_period: 30s

  bubblewatch-nightly:
    <<: *bubblewatch
    # Compose has no scheduler: sleep until 02:00 UTC, then run the arguments. Failures reach Prometheus.
    command:
      - sh
      - -c
      - while sleep $$((86400 - ($$(date +%s) - 7200) % 86400)); do "$$@"; done
      - daily
      - bubblewatch
      - nightly
      - --out
      - /data
    volumes:
      - *settings
      - nightly:/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [desk-token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD for the user admin}
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/bubblewatch.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/bubblewatch.yml:ro
      - ./grafana/bubblewatch.json:/etc/grafana/dashboards/bubblewatch.json:ro
      - grafana:/var/lib/grafana

secrets:
  desk-token:
    environment: DESK_TOKEN

volumes:
  kafka:
  valkey:
  nightly:
  prometheus:
  alertmanager:
  grafana:
