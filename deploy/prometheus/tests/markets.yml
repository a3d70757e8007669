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
              facts: ""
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
              facts: ""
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
              facts: ""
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

  - name: a large move is told with its price, its span and its risk, whatever the symbol holds
    interval: 15s
    input_series:
      - {series: 'bubblewatch_episode_active{symbol="A\"}", bar="1d", kind="runup", severity="critical"}', values: _x4 1}
      - {series: 'bubblewatch_last_price{symbol="A\"}", bar="1d"}', values: 347.51x5}
      - {series: 'bubblewatch_episode_move{symbol="A\"}", bar="1d", kind="runup", unit="share"}', values: 1.537x5}
      - {series: 'bubblewatch_episode_started_timestamp_seconds{symbol="A\"}", bar="1d", kind="runup"}', values: 1610409600x5}
      - {series: 'bubblewatch_volatility{symbol="A\"}", bar="1d"}', values: 0.08x5}
      - {series: 'bubblewatch_value_at_risk{symbol="A\"}", bar="1d"}', values: 0.2x5}
      - {series: 'bubblewatch_expected_shortfall{symbol="A\"}", bar="1d"}', values: 0.27x5}
      - {series: 'bubblewatch_episode_active{symbol="CL", bar="1h", kind="selloff", severity="warning"}', values: _x4 1}
      - {series: 'bubblewatch_last_price{symbol="CL", bar="1h"}', values: -37.63x5}
      - {series: 'bubblewatch_episode_move{symbol="CL", bar="1h", kind="selloff", unit="price"}', values: -55.9x5}
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchRunup}
      - {eval_time: 45s, alertname: BubblewatchSelloff}
      - {eval_time: 1m, alertname: BubblewatchBubble}
      - eval_time: 1m
        alertname: BubblewatchRunup
        exp_alerts:
          - exp_labels: {symbol: 'A"}', bar: 1d, severity: critical, audience: desk}
            exp_annotations:
              summary: '"A\"}" has risen very far on 1d bars.'
              facts: >-
                Price 347.51. Runup +153.7% since 2021-01-12 00:00 UTC.
                Per bar: volatility 0.08, value at risk 0.2, expected shortfall 0.27.
              runbook_url: docs/runbook.md#bubblewatchrunup
      - eval_time: 1m
        alertname: BubblewatchSelloff
        exp_alerts:
          - exp_labels: {symbol: CL, bar: 1h, severity: warning, audience: desk}
            exp_annotations:
              summary: '"CL" has fallen very far on 1h bars.'
              facts: Price -37.63. Selloff -55.9.
              runbook_url: docs/runbook.md#bubblewatchselloff
