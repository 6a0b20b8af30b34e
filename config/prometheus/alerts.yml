# The daemon judges the traffic, wherever `who` is on: docs/events.md says how, and how to tune it.
groups:
  - name: flowcount-traffic
    rules:
      - alert: FlowcountPortScan
        expr: flowcount_event{kind="scan"}
        labels: {severity: warning}
        annotations:
          summary: '{{ or $labels.who "A host" }} is scanning on {{ $labels.interface }}: {{ $value | humanize }} unanswered contacts a minute'
          runbook: >-
            `flowcount events --interface {{ $labels.interface }}` says what it tries, and gives the
            command that lists it. If that is your NAT's own address, the LAN side names the host.

      - alert: FlowcountSourceFlood
        expr: flowcount_event{kind="flood"}
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.who "A host" }} is being flooded on {{ $labels.interface }}: {{ $value | humanize }} unanswered contacts a minute'
          runbook: >-
            `flowcount events --interface {{ $labels.interface }}` says what kind of flood it is, and gives the
            command that lists its ports. Filter those upstream; against SYNs, turn on SYN cookies.

      - alert: FlowcountFlowSurge
        expr: flowcount_event{kind="surge"}
        labels: {severity: warning}
        annotations:
          summary: '{{ $value | humanize }} flows a minute on {{ $labels.interface }}, far above the usual{{ with $labels.who }}, mostly of {{ . }}{{ end }}'
          runbook: >-
            `flowcount events --interface {{ $labels.interface }}` says whose they are, and gives the
            command that lists them. Check the conntrack table's headroom.

      # For graphs: the mean count and its spread, over the hour that ended five minutes ago.
      - record: interface:flowcount_distinct:avg1h
        expr: avg_over_time(flowcount_distinct{window="1m"}[1h] offset 5m)
      - record: interface:flowcount_distinct:stddev1h
        expr: stddev_over_time(flowcount_distinct{window="1m", key="flow"}[1h] offset 5m)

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
        expr: flowcount_capture_up{backend!~"file|netflow5|netflow9|ipfix|sflow"} == 0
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

      - alert: FlowcountExporterSilent
        expr: increase(flowcount_export_datagrams_total[10m]) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.interface }} has sent no flow export for a quarter of an hour'
          runbook: Check the exporter's destination, the firewall on the way, and `collect.allow`.

      # NetFlow v9 and sFlow number their datagrams, but v5 and IPFIX their records.
      - alert: FlowcountExportLoss
        expr: |
          rate(flowcount_export_lost_total[5m]) > 0.01 * (
            rate(flowcount_export_records_total[5m]) and on (instance, interface) label_replace(
              count by (instance, exporter) (label_replace(
                flowcount_capture_up{backend=~"netflow5|ipfix"}, "exporter", "$1", "interface", "(.*?)(/[0-9]+)?"
              )), "interface", "$1", "exporter", "(.*)")
            or rate(flowcount_export_datagrams_total[5m])
          )
            or rate(flowcount_export_overflow_total[5m]) > 0
            or rate(flowcount_export_skipped_total{reason=~"no_template|.*_limit"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'Flow exports are being lost on {{ $labels.instance }} {{ $labels.interface }} {{ $labels.reason }}'
          runbook: >-
            With a reason, see docs/exports.md. With only an exporter's name, they are lost on the way.
            With neither, the socket overflows: raise net.core.rmem_max, and restart.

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

      # Only three periods wait in memory, so this must fire well within a quarter of an hour.
      - alert: FlowcountHistoryNotWritten
        expr: flowcount_history_last_write_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} cannot write its history'
          runbook: >-
            Counting goes on, but the history will have a gap. `journalctl -u flowcount` gives the cause.
            Writing stops before the file system is 95% full: free space there, or move history.dir.
