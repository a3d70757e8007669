rule_files: [../rules.yml]
evaluation_interval: 15s

tests:
  - name: a shock fires at once with its figures, which outlast its series, and lapses
    interval: 15s
    input_series:
      - series: bubblewatch_event_recent{instance="a", symbol="BOLT", kind="shock", direction="down", severity="critical", desk="equities"}
        values: _x4 1 stale
      - series: bubblewatch_event_figure{instance="a", symbol="BOLT", kind="shock", direction="down", figure="price"}
        values: _x4 45 stale
      - series: bubblewatch_event_figure{instance="a", symbol="BOLT", kind="shock", direction="down", figure="previous_close"}
        values: _x4 100 stale
      - series: bubblewatch_event_figure{instance="a", symbol="BOLT", kind="shock", direction="down", figure="usual_days"}
        values: _x4 41.27 stale
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchShock}
      - {eval_time: 1m, alertname: BubblewatchSurge}
      - eval_time: 1m
        alertname: BubblewatchShock
        exp_alerts:
          - &shock
            exp_labels: {symbol: BOLT, kind: shock, direction: down, severity: critical, desk: equities, audience: desk}
            exp_annotations:
              summary: '"BOLT" has fallen far beyond its usual day.'
              facts: Price 45. Last close 100. The day's move is 41.3 usual days.
              runbook_url: docs/runbook.md#bubblewatchshock
      - {eval_time: 2m45s, alertname: BubblewatchShock, exp_alerts: [*shock]}
      - {eval_time: 3m15s, alertname: BubblewatchShock}

  - name: a surge fires at once with its figures, which outlast its series, and lapses
    interval: 15s
    input_series:
      - series: bubblewatch_event_recent{instance="a", symbol="BOLT", kind="surge", direction="up", severity="warning", desk="equities"}
        values: _x4 1 stale
      - series: bubblewatch_event_figure{instance="a", symbol="BOLT", kind="surge", direction="up", figure="price"}
        values: _x4 0.00123 stale
      - series: bubblewatch_event_figure{instance="a", symbol="BOLT", kind="surge", direction="up", figure="trade_ratio"}
        values: _x4 340.2 stale
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchSurge}
      - {eval_time: 1m, alertname: BubblewatchShock}
      - eval_time: 1m
        alertname: BubblewatchSurge
        exp_alerts:
          - &surge
            exp_labels: {symbol: BOLT, kind: surge, direction: up, severity: warning, desk: equities, audience: desk}
            exp_annotations:
              summary: '"BOLT" is rising on a surge of trading.'
              facts: Price 0.00123. Trades are 340 times the usual.
              runbook_url: docs/runbook.md#bubblewatchsurge
      - {eval_time: 2m45s, alertname: BubblewatchSurge, exp_alerts: [*surge]}
      - {eval_time: 3m15s, alertname: BubblewatchSurge}

  - name: a level fires at once with its figures, which outlast its series, and lapses
    interval: 15s
    input_series:
      - series: bubblewatch_event_recent{instance="a", symbol="BOLT", kind="level", direction="up", severity="warning", desk="equities"}
        values: _x4 1 stale
      - series: bubblewatch_event_figure{instance="a", symbol="BOLT", kind="level", direction="up", figure="price"}
        values: _x4 101.5 stale
      - series: bubblewatch_event_figure{instance="a", symbol="BOLT", kind="level", direction="up", figure="level"}
        values: _x4 101 stale
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchLevel}
      - {eval_time: 1m, alertname: BubblewatchShock}
      - eval_time: 1m
        alertname: BubblewatchLevel
        exp_alerts:
          - &level
            exp_labels: {symbol: BOLT, kind: level, direction: up, severity: warning, desk: equities, audience: desk}
            exp_annotations:
              summary: '"BOLT" has gone above a level that was set.'
              facts: Price 101.5. Level 101.
              runbook_url: docs/runbook.md#bubblewatchlevel
      - {eval_time: 2m45s, alertname: BubblewatchLevel, exp_alerts: [*level]}
      - {eval_time: 3m15s, alertname: BubblewatchLevel}
