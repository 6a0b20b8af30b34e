# For /etc/grafana/provisioning/dashboards/. Put flowcount.json in the folder named below.
apiVersion: 1
providers:
  - name: flowcount
    type: file
    options:
      path: /var/lib/grafana/dashboards/flowcount
