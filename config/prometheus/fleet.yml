# One count over many hosts, merged here. The hosts need `bucket_minimum: true` and one `seed`.
# To count by site as well, add your label to each `by (...)`.
groups:
  - name: flowcount-fleet
    rules:
      # The fingerprint stands for the seed, so hosts with another seed get series of their own.
      - record: fleet:flowcount_bucket_minimum:min
        expr: |
          min by (fingerprint, key, bucket) (
            flowcount_bucket_minimum * on (job, instance) group_left (fingerprint) flowcount_seed_info
          )

      # (B - 1) * count(x < 1) / sum(x), over the hosts' shortest window.
      - record: fleet:flowcount_distinct:now
        expr: |
          (count without (bucket) (fleet:flowcount_bucket_minimum:min) - 1)
            * sum without (bucket) (fleet:flowcount_bucket_minimum:min < bool 1)
            / sum without (bucket) (fleet:flowcount_bucket_minimum:min)

      # The same over a time range. Any range will do, here or in a query.
      - record: fleet:flowcount_distinct:1h
        expr: |
          (count without (bucket) (min_over_time(fleet:flowcount_bucket_minimum:min[1h])) - 1)
            * sum without (bucket) (min_over_time(fleet:flowcount_bucket_minimum:min[1h]) < bool 1)
            / sum without (bucket) (min_over_time(fleet:flowcount_bucket_minimum:min[1h]))

      - alert: FlowcountSeedsDiffer
        expr: count(count by (fingerprint) (flowcount_seed_info)) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The fleet has {{ $value }} seeds, and is counted in as many parts
          runbook: Find the odd hosts in flowcount_seed_info, and give all the same `seed` and `buckets`.
