# The traffic alerts test the lower end of the 95% interval, so the sketch's error cannot fire them.
# They need the 1m window, and the first two need `who: true`. The floors (500, 1000) suit a small
# site: raise them to fit yours. docs/monitoring.md has the reasons.
groups:
  - name: flowcount-traffic
    rules:
      # A source with many connection attempts that it never finished. A proxy has some too, but
      # they are a sliver of its flows.
      - record: who:flowcount_scanners:attempts
        expr: |
          flowcount_top_distinct_lower{key="half_open", by="src_ip", window="1m", direction="both"} > 500
            unless ignoring (key)
              flowcount_top_distinct_lower{key="half_open"} < ignoring (key) 0.02 * flowcount_top_distinct{key="flow"}

      # A destination with many unfinished attempts, from many sources. A popular server has some
      # too, but they are few beside its clients. And a scan of such a server is no flood: the
      # attempts must be more than the named scanners made, or gather on a port.
      - record: who:flowcount_victims:attempts
        expr: |
          flowcount_top_distinct_lower{key="half_open", by="dst_ip", window="1m", direction="both"} > 1000
            > ignoring (key) 0.2 * (flowcount_top_distinct_lower{key="peer"} > 1000)
          unless ignoring (key) (
            flowcount_top_distinct_lower{key="half_open", by="dst_ip"}
              < ignoring (by, who) group_left ()
                1000 + sum without (by, who) (flowcount_top_distinct{key="half_open", by="src_ip"})
            unless ignoring (by, who) flowcount_top_distinct_lower{key="half_open", by="dst_port"} > 1000
          )

      # Neither waits: a scan can be over in seconds, and stays in the window for just a minute.
      - alert: FlowcountPortScan
        expr: who:flowcount_scanners:attempts
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.who }} made over {{ $value | humanize }} unanswered connection attempts in a minute on {{ $labels.interface }}'
          runbook: >-
            See what it tried:
            `flowcount who --interface {{ $labels.interface }} --window 5m --count half_open --by dst_ip --where src_ip={{ $labels.who }}`,
            then the same with --by dst_port. If that is your NAT's own address, the LAN side names the host.

      - alert: FlowcountSourceFlood
        expr: who:flowcount_victims:attempts
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.who }} got over {{ $value | humanize }} unanswered connection attempts from many sources in a minute on {{ $labels.interface }}'
          runbook: >-
            See whether the sources gather in a prefix that can be filtered upstream:
            `flowcount who --interface {{ $labels.interface }} --count half_open --by src_ip/16 --where dst_ip={{ $labels.who }}`.
            Turn on SYN cookies. A popular server that has stopped answering looks the same.

      # Three times the upper quartile of the last two hours' calm minutes, once there are five.
      - record: interface:flowcount_flows:surge_threshold
        expr: |
          clamp_min(3 * quantile_over_time(0.75, interface:flowcount_flows:calm[2h]), 500)
            and last_over_time(interface:flowcount_flows:calm[2h] offset 5m)

      # A surge is left out, so that it cannot lift the threshold, during it or afterwards.
      - record: interface:flowcount_flows:calm
        expr: |
          flowcount_distinct{key="flow", window="1m", direction="both"}
            unless flowcount_distinct_lower > interface:flowcount_flows:surge_threshold

      # Not if an alert above explains it, nor if this hour was as busy yesterday or a week ago.
      - alert: FlowcountFlowSurge
        expr: |
          flowcount_distinct_lower > interface:flowcount_flows:surge_threshold
            unless ignoring (key, by, who) who:flowcount_scanners:attempts
            unless ignoring (key, by, who) who:flowcount_victims:attempts
            unless flowcount_distinct_lower
              < 3 * quantile_over_time(0.5, flowcount_distinct{key="flow", window="1m", direction="both"}[1h] offset 23h30m)
            unless flowcount_distinct_lower
              < 3 * quantile_over_time(0.5, flowcount_distinct{key="flow", window="1m", direction="both"}[1h] offset 6d23h30m)
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: 'Over {{ $value | humanize }} flows a minute on {{ $labels.interface }}, far above the usual'
          runbook: >-
            See whose they are: `flowcount who --interface {{ $labels.interface }}`.
            A magnet with no busy source is a flood, such as one of UDP. Check the conntrack table's headroom.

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
