rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: an alarm stands through a restart and a move, and resolves when it clears
    interval: 1m
    input_series:
      - series: assayline_alarm_active{instance="a", lab="north", instrument="gc-1", material="C", alarm="drift", severity="warning"}
        values: 1 1 stale
      - series: assayline_alarm_active{instance="b", lab="north", instrument="gc-1", material="C", alarm="drift", severity="warning"}
        values: _x10 1 1 stale
      - series: assayline_alarm_cause{lab="north", instrument="gc-1", material="C", alarm="drift", cause="loop"}
        values: 1x20
      - series: up{job="assayline"}
        values: 1 1 0x6 1x10
      - series: assayline_ready
        values: 1 1 stale _x6 0 1x10
    alert_rule_test:
      - eval_time: 1m
        alertname: AssaylineAlarm
        exp_alerts: &drift
          - exp_labels: {lab: north, instrument: gc-1, material: C, alarm: drift, severity: warning}
            exp_annotations: {summary: drift alarm on north/gc-1 (C), cause: loop, runbook: "docs/runbooks.md#drift"}
      - {eval_time: 8m, alertname: AssaylineAlarm, exp_alerts: *drift}
      - {eval_time: 11m, alertname: AssaylineAlarm, exp_alerts: *drift}
      - {eval_time: 13m, alertname: AssaylineAlarm, exp_alerts: []}
      - {eval_time: 3m, alertname: AssaylineDown, exp_alerts: []}
      - eval_time: 4m
        alertname: AssaylineDown
        exp_alerts:
          - exp_labels: {job: assayline, severity: critical}
            exp_annotations: {summary: "assayline does not answer, so no instrument is watched", runbook: "docs/runbooks.md#down"}

  - name: gas that is off specification and a certificate that expires have their alerts and runbooks
    interval: 1m
    input_series:
      - series: assayline_alarm_active{lab="north", instrument="gc-1", material="export", alarm="specification", severity="critical"}
        values: 1x5
      - series: assayline_alarm_active{lab="north", instrument="gc-1", material="CRM-14", alarm="cylinder_expiry", severity="warning"}
        values: 1x5
    alert_rule_test:
      - eval_time: 1m
        alertname: AssaylineAlarm
        exp_alerts:
          - exp_labels: {lab: north, instrument: gc-1, material: export, alarm: specification, severity: critical}
            exp_annotations: {summary: specification alarm on north/gc-1 (export), cause: "", runbook: "docs/runbooks.md#specification"}
          - exp_labels: {lab: north, instrument: gc-1, material: CRM-14, alarm: cylinder_expiry, severity: warning}
            exp_annotations: {summary: cylinder_expiry alarm on north/gc-1 (CRM-14), cause: "", runbook: "docs/runbooks.md#cylinder_expiry"}

  - name: the service's own troubles
    interval: 1m
    input_series:
      - {series: 'assayline_consumer_lag_messages{stage="1"}', values: 20000x20}
      - {series: 'assayline_consumer_lag_messages{stage="2"}', values: 20000x5 0x15}
      - {series: 'assayline_rejected_total{reason="key"}', values: 0x9 1x100}
      - {series: assayline_ready, values: 0x6 1x10}
      - {series: 'assayline_source_up{source="north/gc-1"}', values: 0x11}
    alert_rule_test:
      - eval_time: 16m
        alertname: AssaylineLagging
        exp_alerts:
          - exp_labels: {stage: "1", severity: warning}
            exp_annotations: {summary: Stage 1 is 20000 messages behind, runbook: "docs/runbooks.md#lagging"}
      - {eval_time: 9m, alertname: AssaylineRejecting, exp_alerts: []}
      - eval_time: 11m
        alertname: AssaylineRejecting
        exp_alerts:
          - exp_labels: {reason: key, severity: warning}
            exp_annotations: {summary: Runs are rejected as key, runbook: "docs/runbooks.md#rejecting"}
      - {eval_time: 75m, alertname: AssaylineRejecting, exp_alerts: []}
      - eval_time: 6m
        alertname: AssaylineStalled
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: assayline can't reach its broker or its data folder, runbook: "docs/runbooks.md#stalled"}
      - eval_time: 11m
        alertname: AssaylineSourceDown
        exp_alerts:
          - exp_labels: {source: north/gc-1, severity: warning}
            exp_annotations: {summary: north/gc-1 can't be read, runbook: "docs/runbooks.md#source"}

  - name: an alarm and its acknowledgement stand while their partition has no worker
    interval: 1m
    input_series:
      - series: assayline_alarm_active{lab="north", instrument="gc-1", alarm="drift", severity="warning"}
        values: 1 1 stale
      - series: assayline_alarm_acknowledged{lab="north", instrument="gc-1", alarm="drift", severity="warning"}
        values: 1 1 stale
      - {series: 'up{job="assayline"}', values: 1x20}
      - {series: assayline_ready, values: 1x20}
      - {series: 'assayline_folder_partitions{stage="1"}', values: 3x20}
      - {series: 'assayline_partitions{stage="1"}', values: 3 3 2x8 3x9}
      - {series: 'assayline_unpublished_total{topic="results"}', values: 0x5 1x15}
    alert_rule_test:
      - eval_time: 9m
        alertname: AssaylineAlarm
        exp_alerts:
          - exp_labels: &labels {lab: north, instrument: gc-1, alarm: drift, severity: warning}
            exp_annotations: {summary: drift alarm on north/gc-1, cause: "", runbook: "docs/runbooks.md#drift"}
      - eval_time: 9m
        alertname: AssaylineAlarmAcknowledged
        exp_alerts:
          - exp_labels: *labels
            exp_annotations: {summary: A person has taken this alarm on, runbook: "docs/runbooks.md#drift"}
      - eval_time: 9m
        alertname: AssaylinePartitionsUnowned
        exp_alerts:
          - exp_labels: {stage: "1", severity: critical}
            exp_annotations: {summary: No worker reads 1 of the partitions of stage 1, runbook: "docs/runbooks.md#unowned"}
      - eval_time: 9m
        alertname: AssaylineUnpublished
        exp_alerts:
          - exp_labels: {topic: results, severity: warning}
            exp_annotations: {summary: Kafka refuses messages for the results topic, runbook: "docs/runbooks.md#unpublished"}
      - {eval_time: 13m, alertname: AssaylineAlarm, exp_alerts: []}
      - {eval_time: 13m, alertname: AssaylineAlarmAcknowledged, exp_alerts: []}
      - {eval_time: 13m, alertname: AssaylinePartitionsUnowned, exp_alerts: []}

  - name: a cylinder's alarm accounts for those that suspect it, and for no other on its material
    interval: 1m
    input_series:
      - {series: 'assayline_alarm_active{material="C", alarm="cylinder", severity="warning"}', values: 1x5}
      - {series: 'assayline_alarm_active{instrument="gc-1", material="C", alarm="drift", severity="warning"}', values: 1x5}
      - {series: 'assayline_alarm_active{instrument="gc-2", material="C", alarm="drift", severity="warning"}', values: 1x5}
      - series: assayline_alarm_suspects_cylinder{instrument="gc-1", material="C", alarm="drift", severity="warning", cylinder="C"}
        values: 1x5
      - series: assayline_alarm_suspects_cylinder{instrument="gc-3", material="D", alarm="drift", severity="warning", cylinder="D"}
        values: 1x5
    alert_rule_test:
      - eval_time: 2m
        alertname: AssaylineAlarmExplained
        exp_alerts:
          - exp_labels: {instrument: gc-1, material: C, alarm: drift, severity: warning}
            exp_annotations: {summary: The cylinder's alarm accounts for this one, runbook: "docs/runbooks.md#cylinder"}

  - name: a reload that one worker refuses alerts until it succeeds, and one that is soon mended does not
    interval: 1m
    input_series:
      - {series: 'assayline_last_reload_successful{instance="a"}', values: 1 0x4 1x30}
      - {series: 'assayline_last_reload_successful{instance="b"}', values: 1 0x19 1x15}
      - {series: 'assayline_methods_info{instance="a", digest="new"}', values: 1x35}
      - {series: 'assayline_methods_info{instance="b", digest="old"}', values: 1x20 stale}
      - {series: 'assayline_methods_info{instance="b", digest="new"}', values: _x21 1x14}
    alert_rule_test:
      - {eval_time: 5m, alertname: AssaylineReloadRefused, exp_alerts: []}
      - {eval_time: 5m, alertname: AssaylineMethodsDiffer, exp_alerts: []}
      - eval_time: 18m
        alertname: AssaylineReloadRefused
        exp_alerts:
          - exp_labels: {instance: b, severity: warning}
            exp_annotations:
              summary: A reload was refused, so the old methods and settings are still in force
              runbook: "docs/runbooks.md#reload"
      - eval_time: 18m
        alertname: AssaylineMethodsDiffer
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: The workers do not all have the same methods, runbook: "docs/runbooks.md#methods"}
      - {eval_time: 25m, alertname: AssaylineReloadRefused, exp_alerts: []}
      - {eval_time: 25m, alertname: AssaylineMethodsDiffer, exp_alerts: []}
