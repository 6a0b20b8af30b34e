# An Alertmanager config that sends one message for one event, however many links it crosses.
route:
  receiver: operators
  group_by: [alertname, instance]
  routes:
    # By host, over all links and routers. A scan's alert may last under a minute, so wait less.
    - matchers: ['alertname=~"FlowcountPortScan|FlowcountSourceFlood"']
      receiver: security
      group_by: [alertname, who]
      group_wait: 15s

inhibit_rules:
  # An attack that is named on one link explains a surge on the router's others.
  - source_matchers: ['alertname=~"FlowcountPortScan|FlowcountSourceFlood"']
    target_matchers: ['alertname="FlowcountFlowSurge"']
    equal: [instance]

# Give each a way to reach you: email_configs, webhook_configs and so on.
receivers:
  - name: operators
  - name: security
