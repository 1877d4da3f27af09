groups:
  - name: assayline-instruments
    rules:
      - record: stage:assayline_partitions:unowned
        expr: (max by (stage) (assayline_folder_partitions) - sum by (stage) (assayline_partitions)) > 0

      # There while some instruments may lack their series: a worker is away or starting, or a partition has none.
      - record: job:assayline_series:incomplete
        expr: |
          count(up{job="assayline"}) > (sum(assayline_ready) or vector(0))
          or count(stage:assayline_partitions:unowned)

      # Without `instance`, so that a partition that moves is no new alert. While the series are incomplete, the
      # alarms stand as they were, so that a restart does not resolve them and raise them again.
      - record: alarm:assayline_alarm_active:standing
        expr: |
          max by (lab, instrument, material, alarm, severity) (assayline_alarm_active)
          or (alarm:assayline_alarm_active:standing and on () job:assayline_series:incomplete)

      # Likewise, unless a worker shows the alarm without it.
      - record: alarm:assayline_alarm_acknowledged:standing
        expr: |
          max by (lab, instrument, material, alarm, severity) (assayline_alarm_acknowledged)
          or (
            alarm:assayline_alarm_acknowledged:standing and on () job:assayline_series:incomplete
            unless on (lab, instrument, material, alarm, severity) assayline_alarm_active
          )

      # The service says which cylinder would account for an instrument's alarm. That may be another worker's to watch.
      - record: alarm:assayline_alarm_explained:standing
        expr: |
          max by (lab, instrument, material, alarm, severity) (
            assayline_alarm_suspects_cylinder and on (cylinder)
            label_replace(alarm:assayline_alarm_active:standing{alarm="cylinder"}, "cylinder", "$1", "material", "(?s)(.*)")
          )
          or (
            alarm:assayline_alarm_explained:standing and on () job:assayline_series:incomplete
            unless on (lab, instrument, material, alarm, severity) assayline_alarm_active
          )

      # Only inhibits AssaylineAlarm, and goes to nobody.
      - alert: AssaylineAlarmAcknowledged
        expr: alarm:assayline_alarm_acknowledged:standing
        annotations:
          summary: A person has taken this alarm on
          runbook: "docs/runbooks.md#{{ $labels.alarm }}"

      # Likewise.
      - alert: AssaylineAlarmExplained
        expr: alarm:assayline_alarm_explained:standing
        annotations:
          summary: The cylinder's alarm accounts for this one
          runbook: "docs/runbooks.md#cylinder"

      # Last, so that what mutes it reaches Alertmanager first: an alert older than `group_wait` is told at once.
      - alert: AssaylineAlarm
        expr: alarm:assayline_alarm_active:standing
        annotations:
          summary: '{{ $labels.alarm }} alarm{{ if $labels.instrument }} on {{ $labels.lab }}/{{ $labels.instrument }}{{ end }}{{ with $labels.material }} ({{ . }}){{ end }}'
          cause: '{{ range printf "assayline_alarm_cause{lab=%q,instrument=%q,material=%q,alarm=%q}" $labels.lab $labels.instrument $labels.material $labels.alarm | query }}{{ .Labels.cause }}{{ end }}'
          runbook: "docs/runbooks.md#{{ $labels.alarm }}"

  - name: assayline-service
    rules:
      - alert: AssaylineDown
        expr: up{job="assayline"} == 0 or absent(up{job="assayline"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: assayline does not answer, so no instrument is watched
          runbook: "docs/runbooks.md#down"

      - alert: AssaylineStalled
        expr: assayline_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: assayline can't reach its broker or its data folder
          runbook: "docs/runbooks.md#stalled"

      - alert: AssaylinePartitionsUnowned
        expr: stage:assayline_partitions:unowned
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No worker reads {{ $value }} of the partitions of stage {{ $labels.stage }}"
          runbook: "docs/runbooks.md#unowned"

      - alert: AssaylineUnpublished
        expr: sum by (topic) (increase(assayline_unpublished_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Kafka refuses messages for the {{ $labels.topic }} topic
          runbook: "docs/runbooks.md#unpublished"

      - alert: AssaylineLagging
        expr: sum by (stage) (assayline_consumer_lag_messages) > 10000
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Stage {{ $labels.stage }} is {{ $value }} messages behind
          runbook: "docs/runbooks.md#lagging"

      - alert: AssaylineRejecting
        expr: sum by (reason) (increase(assayline_rejected_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: Runs are rejected as {{ $labels.reason }}
          runbook: "docs/runbooks.md#rejecting"

      - alert: AssaylineSourceDown
        expr: assayline_source_up == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.source }} can't be read"
          runbook: "docs/runbooks.md#source"

      - alert: AssaylineReloadRefused
        expr: assayline_last_reload_successful == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A reload was refused, so the old methods and settings are still in force
          runbook: "docs/runbooks.md#reload"

      - alert: AssaylineMethodsDiffer
        expr: count(count by (digest) (assayline_methods_info)) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The workers do not all have the same methods
          runbook: "docs/runbooks.md#methods"
