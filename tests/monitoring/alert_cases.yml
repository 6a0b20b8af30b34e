# For test_alerts.py. A series is runs of [value, minutes]; a counter's value is its rise a minute.
# `after` is the minute from which alerts count.

- name: a flood ten minutes after a spike
  about: FlowSurge
  fires: [FlowSurge]
  after: 35
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': &spike [[300, 30], [65000, 1], [300, 10], [20000, 4]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': *spike

- name: a second flood after a long one
  about: FlowSurge
  fires: [FlowSurge]
  after: 65
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': &one [[300, 20], [65000, 40], [300, 10], [20000, 4]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': *one

- name: a surge that still goes on after 100 minutes
  about: FlowSurge
  fires: [FlowSurge]
  after: 128
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': &minutes [[300, 30], [33000, 100]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': *minutes

- name: a new level is accepted in the end
  about: FlowSurge
  fires: []
  after: 160
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': &end [[300, 30], [33000, 140]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': *end

- name: the same rise as yesterday
  about: FlowSurge
  fires: []
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': &yesterday [[9000, 60], [300, 1380], [9000, 20]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': *yesterday

- name: a daemon that has just started
  about: FlowSurge
  fires: []
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': &started [[0, 1], [5000, 20]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': *started

- name: flows rise tenfold
  about: FlowSurge
  fires: [FlowSurge]
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': [[1000, 30], [10000, 4]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': [[980, 30], [9800, 4]]

- name: a rise within the sketch's error
  about: FlowSurge
  fires: []
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': [[1000, 30], [2200, 4]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': [[850, 30], [1870, 4]]

- name: a rise within the usual swings
  about: FlowSurge
  fires: []
  series:
    'flowcount_distinct{direction="both", key="flow", window="1m"}': [[1800, 6], [200, 6], [1800, 6], [200, 6], [3500, 4]]
    'flowcount_distinct_lower{direction="both", key="flow", window="1m"}': [[1764, 6], [196, 6], [1764, 6], [196, 6], [3430, 4]]

- name: the daemon names a surge
  about: FlowSurge
  fires: [FlowSurge 10.0.0.7]
  series:
    'flowcount_event{kind="surge", who="10.0.0.7"}': [[60000, 3]]

- name: no scrape for five minutes
  about: Down
  fires: [Down]
  series:
    'up{job="flowcount"}': [[1, 2], [0, 5]]

- name: one missed scrape
  about: Down
  fires: []
  series:
    'up{job="flowcount"}': [[1, 2], [0, 1], [1, 4]]

- name: a dead link, which is not low coverage as well
  about: CaptureDown
  fires: [CaptureDown]
  series:
    'flowcount_capture_up{backend="ebpf"}': [[1, 2], [0, 30]]
    'flowcount_window_coverage_ratio{window="1m"}': [[1, 2], [0, 30]]

- name: a redial, and a file that has ended
  about: CaptureDown
  fires: []
  series:
    'flowcount_capture_up{backend="ebpf"}': [[1, 2], [0, 2], [1, 9]]
    'flowcount_capture_up{backend="file"}': [[0, 13]]

- name: one packet in a hundred is dropped
  about: Drops
  fires: [Drops]
  series:
    flowcount_packets_dropped_total: [[600, 15]]
    'flowcount_packets_total{direction="both"}': [[60000, 15]]

- name: one packet in a million is dropped
  about: Drops
  fires: []
  series:
    flowcount_packets_dropped_total: [[6, 15]]
    'flowcount_packets_total{direction="both"}': [[6000000, 15]]

- name: watched half of the time
  about: LowCoverage
  fires: [LowCoverage]
  series:
    'flowcount_capture_up{backend="ebpf"}': [[1, 30]]
    'flowcount_window_coverage_ratio{window="1m"}': [[0.5, 30]]

- name: one restart
  about: LowCoverage
  fires: []
  series:
    'flowcount_capture_up{backend="ebpf"}': [[1, 30]]
    'flowcount_window_coverage_ratio{window="1m"}': [[1, 5], [0.2, 2], [1, 23]]

- name: a failed reload that stands
  about: ReloadFailed
  fires: [ReloadFailed]
  series:
    flowcount_config_last_reload_successful: [[0, 35]]

- name: a failed reload that is soon mended
  about: ReloadFailed
  fires: []
  series:
    flowcount_config_last_reload_successful: [[0, 5], [1, 30]]

- name: a failed save that stands
  about: StateNotSaved
  fires: [StateNotSaved]
  series:
    flowcount_state_last_save_successful: [[0, 35]]

- name: a failed save that is soon mended
  about: StateNotSaved
  fires: []
  series:
    flowcount_state_last_save_successful: [[0, 5], [1, 30]]

- name: a history that cannot be written, known before a period is lost
  about: HistoryNotWritten
  fires: [HistoryNotWritten]
  series:
    flowcount_history_last_write_successful: [[1, 5], [0, 8]]

- name: a failed write of the history that is soon mended
  about: HistoryNotWritten
  fires: []
  series:
    flowcount_history_last_write_successful: [[0, 3], [1, 30]]

- name: two seeds
  about: SeedsDiffer
  fires: [SeedsDiffer]
  series:
    'flowcount_seed_info{instance="a", fingerprint="1"}': [[1, 8]]
    'flowcount_seed_info{instance="b", fingerprint="2"}': [[1, 8]]

- name: one seed
  about: SeedsDiffer
  fires: []
  series:
    'flowcount_seed_info{instance="a", fingerprint="1"}': [[1, 8]]
    'flowcount_seed_info{instance="b", fingerprint="1"}': [[1, 8]]

- name: an exporter stops, which is no dead link as well
  about: ExporterSilent
  fires: [ExporterSilent]
  series:
    flowcount_export_datagrams_total: [[60, 5], [0, 25]]
    'flowcount_capture_up{backend="ipfix"}': [[1, 15], [0, 15]]

- name: an exporter that sends every eight minutes
  about: ExporterSilent
  fires: []
  series:
    flowcount_export_datagrams_total: [[1, 1], [0, 7], [1, 1], [0, 7], [1, 1], [0, 7], [1, 2]]

- name: gaps in the sequence
  about: ExportLoss
  fires: [ExportLoss]
  series:
    flowcount_export_datagrams_total: [[600, 20]]
    flowcount_export_lost_total: [[30, 20]]

- name: IPFIX loses one record in 600
  about: ExportLoss
  fires: []
  series:
    'flowcount_capture_up{backend="ipfix", interface="core1"}': [[1, 20]]
    'flowcount_export_datagrams_total{interface="core1"}': [[600, 20]]
    'flowcount_export_records_total{interface="core1"}': [[18000, 20]]
    'flowcount_export_lost_total{interface="core1"}': [[30, 20]]

- name: NetFlow v5 does, counted by ifIndex
  about: ExportLoss
  fires: []
  series:
    'flowcount_capture_up{backend="netflow5", interface="core1/7"}': [[1, 20]]
    'flowcount_export_datagrams_total{interface="core1"}': [[600, 20]]
    'flowcount_export_records_total{interface="core1"}': [[18000, 20]]
    'flowcount_export_lost_total{interface="core1"}': [[30, 20]]

- name: IPFIX loses one record in 20
  about: ExportLoss
  fires: [ExportLoss]
  series:
    'flowcount_capture_up{backend="ipfix", interface="core1"}': [[1, 20]]
    'flowcount_export_datagrams_total{interface="core1"}': [[600, 20]]
    'flowcount_export_records_total{interface="core1"}': [[18000, 20]]
    'flowcount_export_lost_total{interface="core1"}': [[900, 20]]

- name: NetFlow v9 loses one datagram in 20
  about: ExportLoss
  fires: [ExportLoss]
  series:
    'flowcount_capture_up{backend="netflow9", interface="core1"}': [[1, 20]]
    'flowcount_export_datagrams_total{interface="core1"}': [[600, 20]]
    'flowcount_export_records_total{interface="core1"}': [[18000, 20]]
    'flowcount_export_lost_total{interface="core1"}': [[30, 20]]

- name: a socket that keeps overflowing
  about: ExportLoss
  fires: [ExportLoss]
  series:
    flowcount_export_overflow_total: [[30, 20]]

- name: a template that never comes
  about: ExportLoss
  fires: [ExportLoss]
  series:
    'flowcount_export_skipped_total{reason="no_template"}': [[30, 20]]

- name: a template that comes late, a rare gap, and refused strangers
  about: ExportLoss
  fires: []
  series:
    flowcount_export_datagrams_total: [[600, 20]]
    flowcount_export_lost_total: [[1, 20]]
    'flowcount_export_skipped_total{reason="no_template"}': [[30, 3], [0, 17]]
    'flowcount_export_skipped_total{reason="refused"}': [[30, 20]]
