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
      - alert: WardbeatPluginFailed
        expr: wardbeat_open_alerts{kind="plugin_failed"} > 0 or increase(wardbeat_analysis_restarts_total[10m]) > 0
        labels: { severity: page }
        annotations: { summary: "A detector has failed" }
      - alert: WardbeatDeadLetters
        expr: wardbeat_outbox_dead > 0
        labels: { severity: ticket }
        annotations: { summary: "Sink {{ $labels.sink }} rejected findings for good" }
      - alert: WardbeatMessagesRefused
        expr: increase(wardbeat_messages_total{outcome!="accepted"}[5m]) > 0
        for: 5m
        labels: { severity: ticket }
        annotations: { summary: "Messages from {{ $labels.source }} are being {{ $labels.outcome }}" }
