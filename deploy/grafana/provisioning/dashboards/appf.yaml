apiVersion: 1
providers:
  - name: appf
    type: file
    options:
      path: /etc/grafana/dashboards
