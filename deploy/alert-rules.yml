# Prometheus rules for a scrape job named "wardbeat". The runbook in docs/operations.md has a row
# for each. wardbeat cannot report its own death to the EHR, so somebody must be paged for these.
groups:
  - name: wardbeat
    rules:
      - alert: WardbeatDown
        expr: up{job="wardbeat"} == 0 or absent(up{job="wardbeat"})
        for: 30s
        labels: { severity: page }
        annotations: { summary: "wardbeat does not answer, so no bed is watched" }
      - alert: WardbeatNotReady
        expr: wardbeat_ready == 0
        for: 30s
        labels: { severity: page }
        annotations: { summary: "wardbeat is not accepting or not analysing messages" }
      - alert: WardbeatUnserved
        expr: wardbeat_unserved > 0
        for: 30s
        labels: { severity: page }
        annotations: { summary: "Part of the cluster's work has no node" }
      - alert: WardbeatBedsNotMonitored
        expr: wardbeat_unmonitored_beds > 0
        labels: { severity: page }
        annotations: { summary: "{{ $value }} beds send signal, but VF or asystole would be missed" }
      - alert: WardbeatSourceSilent
        expr: wardbeat_source_silent == 1
        for: 30s
        labels: { severity: page }
        annotations: { summary: "All beds of source {{ $labels.source }} are silent" }
      - alert: WardbeatStoreDamaged
        expr: wardbeat_store_damaged == 1
        labels: { severity: page }
        annotations: { summary: "The store is damaged" }
      - alert: WardbeatLagging
        expr: wardbeat_lag_seconds > 10
        for: 1m
        labels: { severity: page }
        annotations: { summary: "Alerts are {{ $value | humanizeDuration }} late" }
      - alert: WardbeatLateSignal
        expr: wardbeat_late_beds > 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "{{ $value }} beds send old signal, whose alerts may page nobody" }
      - alert: WardbeatSinkFailing
        expr: wardbeat_sink_failing == 1
        for: 1m
        labels: { severity: page }
        annotations: { summary: "Sink {{ $labels.sink }} takes no findings" }
      - alert: WardbeatSinkBacklogGrowing
        expr: wardbeat_sink_backlog_growing == 1
        for: 1m
        labels: { severity: page }
        annotations: { summary: "The backlog of sink {{ $labels.sink }} keeps growing" }
      - alert: WardbeatPluginFailed
        expr: wardbeat_open_alerts{kind="plugin_failed"} > 0 or increase(wardbeat_analysis_restarts_total[10m]) > 0
        labels: { severity: page }
        annotations: { summary: "A detector has failed" }
      - alert: WardbeatFeedInDoubt
        expr: wardbeat_open_alerts{kind=~"patient_conflict|duplicate_feed|clock_skew"} > 0
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "{{ $value }} {{ $labels.kind }} alerts are open" }
      - alert: WardbeatBedsNotInCensus
        expr: wardbeat_beds_not_in_census > 0
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: "ADT has never named {{ $value }} beds that send signal" }
      - alert: WardbeatDeadLetters
        expr: wardbeat_outbox_dead > 0
        labels: { severity: ticket }
        annotations: { summary: "Sink {{ $labels.sink }} rejected findings for good" }
      - alert: WardbeatMessagesRefused
        expr: increase(wardbeat_messages_total{outcome!="accepted"}[5m]) > 0
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "Messages from {{ $labels.source }} are being {{ $labels.outcome }}" }
