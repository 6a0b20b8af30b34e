# A whole Prometheus config. In your own, copy the job and the rule files.
global:
  scrape_interval: 10s # flowcount's step; at most the shortest window, or flows pass unseen
  evaluation_interval: 10s

rule_files:
  - alerts.yml
  - fleet.yml

scrape_configs:
  - job_name: flowcount # the alert on a silent daemon looks for this name
    static_configs:
      - targets: ["127.0.0.1:10090"]
    # For a daemon with tls and auth:
    # scheme: https
    # tls_config: {ca_file: /etc/prometheus/flowcount-ca.pem}
    # authorization: {credentials_file: /etc/prometheus/flowcount-token}

# With an Alertmanager, for which alertmanager.yml is an example:
# alerting:
#   alertmanagers:
#     - static_configs: [{targets: ["127.0.0.1:9093"]}]
