rule_files: [../rules.yml]
evaluation_interval: 15s

tests:
  - name: an episode seen by a single scrape fires at once, for two minutes
    interval: 15s
    input_series:
      - series: bubblewatch_episode_active{instance="a", job="bubblewatch", symbol="BTC-USD", bar="1m", kind="bubble", severity="warning", desk="crypto"}
        values: _x4 1 stale
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchBubble}
      - {eval_time: 1m, alertname: BubblewatchCrash}
      - eval_time: 1m
        alertname: BubblewatchBubble
        exp_alerts:
          - &warning
            exp_labels: {symbol: BTC-USD, bar: 1m, severity: warning, desk: crypto, audience: desk}
            exp_annotations: &bubble
              summary: '"BTC-USD" is running away upwards on 1m bars.'
              runbook_url: docs/runbook.md#bubblewatchbubble
      - {eval_time: 2m45s, alertname: BubblewatchBubble, exp_alerts: [*warning]}
      - {eval_time: 3m15s, alertname: BubblewatchBubble}

  - name: an escalation adds a critical alert, and the warning lapses
    interval: 15s
    input_series:
      - series: bubblewatch_episode_active{instance="a", symbol="BTC-USD", bar="1m", kind="bubble", severity="warning", desk="crypto"}
        values: _x4 1x3 stale
      - series: bubblewatch_episode_active{instance="a", symbol="BTC-USD", bar="1m", kind="bubble", severity="critical", desk="crypto"}
        values: _x8 1x20
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchBubble}
      - {eval_time: 1m45s, alertname: BubblewatchBubble, exp_alerts: [*warning]}
      - eval_time: 2m
        alertname: BubblewatchBubble
        exp_alerts:
          - *warning
          - &critical
            exp_labels: {symbol: BTC-USD, bar: 1m, severity: critical, desk: crypto, audience: desk}
            exp_annotations: *bubble
      - {eval_time: 4m, alertname: BubblewatchBubble, exp_alerts: [*critical]}

  - name: a crash is not a bubble, a symbol stays text, and a desk is optional
    interval: 15s
    input_series:
      - series: 'bubblewatch_episode_active{instance="a", symbol="<b>\"é\"{{ 1 }}\n", bar="1d", kind="crash", severity="critical", desk=""}'
        values: _x4 1 stale
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchCrash}
      - {eval_time: 1m, alertname: BubblewatchBubble}
      - eval_time: 1m
        alertname: BubblewatchCrash
        exp_alerts:
          - exp_labels: {symbol: "<b>\"é\"{{ 1 }}\n", bar: 1d, severity: critical, audience: desk}
            exp_annotations:
              summary: '"<b>\"é\"{{ 1 }}\n" is running away downwards on 1d bars.'
              runbook_url: docs/runbook.md#bubblewatchcrash

  - name: a breached limit warns until it is cleared
    interval: 15s
    input_series:
      - series: bubblewatch_risk_limit_breached{instance="a", symbol="CL", bar="1h", limit="as_index", desk="energy"}
        values: _x4 1 stale
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchRiskLimit}
      - eval_time: 1m
        alertname: BubblewatchRiskLimit
        exp_alerts:
          - exp_labels: {symbol: CL, bar: 1h, limit: as_index, desk: energy, severity: warning, audience: desk}
            exp_annotations:
              summary: '"CL" is beyond its as_index limit on 1h bars.'
              runbook_url: docs/runbook.md#bubblewatchrisklimit
      - {eval_time: 3m15s, alertname: BubblewatchRiskLimit}

  # In each pair, worker a is last seen at 2m. After a gap, b is first seen at 3m30s: a minute without an
  # owner, and a whole scrape interval on either side. In an overlap, b is seen from 1m.
  - name: a symbol that moves to another worker neither fires twice nor resolves
    interval: 15s
    input_series:
      - series: bubblewatch_episode_active{instance="a", symbol="gap", bar="1m", kind="bubble", severity="critical"}
        values: &leaving 1x8 stale
      - series: bubblewatch_episode_active{instance="b", symbol="gap", bar="1m", kind="bubble", severity="critical"}
        values: &after-a-gap _x14 1x26
      - series: bubblewatch_episode_active{instance="a", symbol="overlap", bar="1m", kind="bubble", severity="critical"}
        values: *leaving
      - series: bubblewatch_episode_active{instance="b", symbol="overlap", bar="1m", kind="bubble", severity="critical"}
        values: &overlapping _x4 1x36
      - {series: 'bubblewatch_episode_active{instance="a", symbol="gap", bar="1d", kind="crash", severity="warning"}', values: *leaving}
      - {series: 'bubblewatch_episode_active{instance="b", symbol="gap", bar="1d", kind="crash", severity="warning"}', values: *after-a-gap}
      - {series: 'bubblewatch_episode_active{instance="a", symbol="overlap", bar="1d", kind="crash", severity="warning"}', values: *leaving}
      - {series: 'bubblewatch_episode_active{instance="b", symbol="overlap", bar="1d", kind="crash", severity="warning"}', values: *overlapping}
      - {series: 'bubblewatch_risk_limit_breached{instance="a", symbol="gap", bar="1m", limit="epm"}', values: *leaving}
      - {series: 'bubblewatch_risk_limit_breached{instance="b", symbol="gap", bar="1m", limit="epm"}', values: *after-a-gap}
      - {series: 'bubblewatch_risk_limit_breached{instance="a", symbol="overlap", bar="1m", limit="epm"}', values: *leaving}
      - {series: 'bubblewatch_risk_limit_breached{instance="b", symbol="overlap", bar="1m", limit="epm"}', values: *overlapping}
    promql_expr_test:
      # Every alert there has been, and at how many of the 41 evaluations it was firing.
      - expr: count_over_time(ALERTS{audience="desk"}[11m])
        eval_time: 10m
        exp_samples:
          - {value: 41, labels: '{alertname="BubblewatchBubble", alertstate="firing", audience="desk", symbol="gap", bar="1m", severity="critical"}'}
          - {value: 41, labels: '{alertname="BubblewatchBubble", alertstate="firing", audience="desk", symbol="overlap", bar="1m", severity="critical"}'}
          - {value: 41, labels: '{alertname="BubblewatchCrash", alertstate="firing", audience="desk", symbol="gap", bar="1d", severity="warning"}'}
          - {value: 41, labels: '{alertname="BubblewatchCrash", alertstate="firing", audience="desk", symbol="overlap", bar="1d", severity="warning"}'}
          - {value: 41, labels: '{alertname="BubblewatchRiskLimit", alertstate="firing", audience="desk", symbol="gap", bar="1m", limit="epm", severity="warning"}'}
          - {value: 41, labels: '{alertname="BubblewatchRiskLimit", alertstate="firing", audience="desk", symbol="overlap", bar="1m", limit="epm", severity="warning"}'}
