apiVersion: 1
providers:
  - name: bubblewatch
    type: file
    options:
      path: /etc/grafana/dashboards
