# One fault is one notification.
route:
  receiver: operators
  group_by: [alertname]
  group_wait: 1m
  group_interval: 5m
  repeat_interval: 12h
  routes:
    - matchers: ['alertname =~ "AssaylineAlarmAcknowledged|AssaylineAlarmExplained"']
      receiver: nobody
    # A lost link silences many instruments at once.
    - matchers: [alarm = silent]
      group_by: [alarm]
    # Instruments that see one material move are told together.
    - matchers: ['alarm =~ "drift|control_bias|cylinder"']
      group_by: [material]
    # So are those that use one expiring cylinder, or that measure one stream.
    - matchers: ['alarm =~ "cylinder_expiry|specification"']
      group_by: [alarm, material]
    - matchers: [alertname = AssaylineAlarm]
      group_by: [lab, instrument]

inhibit_rules:
  - source_matchers: ['alertname =~ "AssaylineAlarmAcknowledged|AssaylineAlarmExplained"']
    target_matchers: [alertname = AssaylineAlarm]
    equal: [lab, instrument, material, alarm]
  - source_matchers: [alarm = drift]
    target_matchers: ['alarm =~ "response_trend|retention_drift"']
    equal: [lab, instrument]

receivers:
  - name: nobody
  # Say here how to reach your operators; until then, alerts show only in Alertmanager's own page.
  - name: operators
    # webhook_configs: [{url: "http://…"}]
