apiVersion: 1
providers:
  - name: karma-stream
    type: file
    options:
      path: /etc/grafana/dashboards
