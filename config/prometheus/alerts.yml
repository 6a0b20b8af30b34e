# The traffic alerts test the lower end of the 95% interval, so the sketch's error cannot fire them.
# They need the 1m window. The floors (5000, 1000, 500) suit a small site: raise them to fit yours.
groups:
  - name: flowcount-traffic
    rules:
      # The usual count and its spread, from the hour that ended five minutes ago.
      - record: interface:flowcount_distinct:avg1h
        expr: avg_over_time(flowcount_distinct{window="1m"}[1h] offset 5m)
      - record: interface:flowcount_distinct:stddev1h
        expr: stddev_over_time(flowcount_distinct{window="1m", key="flow"}[1h] offset 5m)

      # Many sources, nearly each with a single flow, on a link where that is not usual.
      - alert: FlowcountSourceFlood
        expr: |
          flowcount_distinct_lower{window="1m", key="src_ip"} > 5000
            and ignoring (key)
              flowcount_distinct{key="src_ip"} > ignoring (key) 0.8 * flowcount_distinct{key="flow"}
            unless flowcount_distinct_lower <= 3 * interface:flowcount_distinct:avg1h
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'Over {{ $value | humanize }} sources a minute on {{ $labels.interface }} ({{ $labels.direction }})'
          runbook: Likely spoofed. Find the target with a short tcpdump, turn on SYN cookies, and filter upstream.

      # Far more ports than hosts, on a link where that is not usual.
      - alert: FlowcountPortScan
        expr: |
          flowcount_distinct_lower{window="1m", key="dst_port"} > 1000
            and ignoring (key)
              flowcount_distinct{key="dst_port"}
                > ignoring (key) 10 * sum without (key) (flowcount_distinct{key=~"src_ip|dst_ip"})
            unless flowcount_distinct_lower <= 3 * interface:flowcount_distinct:avg1h
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Over {{ $value | humanize }} ports a minute on {{ $labels.interface }} ({{ $labels.direction }})'
          runbook: Find the sender of the SYNs with tcpdump. A scan that leaves your network means a host of yours is doing it.

      - alert: FlowcountFlowSurge
        expr: |
          flowcount_distinct_lower{window="1m", key="flow", direction="both"} > 500
            > 2 * interface:flowcount_distinct:avg1h + 4 * interface:flowcount_distinct:stddev1h
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Over {{ $value | humanize }} flows a minute on {{ $labels.interface }}, far above the last hour'
          runbook: See on the dashboard whether sources, destinations or ports rose too, and check the conntrack table's headroom.

  - name: flowcount-health
    rules:
      - alert: FlowcountDown
        expr: up{job="flowcount"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} cannot be scraped'
          runbook: Run `systemctl status flowcount` there, and check `listen` and the firewall.

      - alert: FlowcountCaptureDown
        expr: flowcount_capture_up{backend!="file"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.interface }} is not being counted'
          runbook: Check that the link exists and is up; `journalctl -u flowcount` gives any other cause.

      - alert: FlowcountDrops
        expr: |
          rate(flowcount_packets_dropped_total[5m])
            > ignoring (direction) 0.001 * rate(flowcount_packets_total{direction="both"}[5m])
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.interface }} loses {{ $value | humanize }} packets a second, so its counts are low'
          runbook: Only the ring backend drops. The log says why eBPF is not in use; remove the filter, or grant CAP_BPF.

      - alert: FlowcountLowCoverage
        expr: |
          avg_over_time(flowcount_window_coverage_ratio{window="1m"}[10m]) < 0.9
            unless ignoring (window, backend) flowcount_capture_up == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.interface }} is watched only {{ $value | humanizePercentage }} of the time'
          runbook: Look for a flapping link, or for restarts and stalls in `journalctl -u flowcount`.

      - alert: FlowcountReloadFailed
        expr: flowcount_config_last_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} runs on an old config'
          runbook: Run `flowcount run --config FILE --check` and mend what it names, before a restart fails on it.

      - alert: FlowcountStateNotSaved
        expr: flowcount_state_last_save_successful == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot save its windows'
          runbook: Counting goes on, but a restart would lose the windows. Free space under state_dir.
