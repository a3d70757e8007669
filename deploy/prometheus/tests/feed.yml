rule_files: [../rules.yml]
evaluation_interval: 1m

tests:
  - name: the feed is silent only when every worker's ticks have stopped
    interval: 1m
    input_series:
      - {series: 'bubblewatch_ticks_total{instance="a"}', values: 0x40}
      - {series: 'bubblewatch_ticks_total{instance="b"}', values: 0+60x20 1200x20}
    alert_rule_test:
      - {eval_time: 28m, alertname: BubblewatchFeedSilent}
      - eval_time: 30m
        alertname: BubblewatchFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, audience: operations}
            exp_annotations:
              summary: No worker has taken a tick for 10 minutes.
              runbook_url: docs/runbook.md#bubblewatchfeedsilent

  - name: one partition goes stale, beside one that is fresh and one that never had a tick
    interval: 1m
    input_series:
      - {series: 'bubblewatch_last_tick_timestamp_seconds{instance="a", partition="0"}', values: 0+60x30}
      - {series: 'bubblewatch_last_tick_timestamp_seconds{instance="a", partition="1"}', values: 0+60x5 300x11 stale}
      - {series: 'bubblewatch_last_tick_timestamp_seconds{instance="b", partition="1"}', values: _x19 300x11}
      - {series: 'bubblewatch_last_tick_timestamp_seconds{instance="a", partition="2"}', values: 0x30}
    alert_rule_test:
      - {eval_time: 20m, alertname: BubblewatchFeedStale}
      - eval_time: 21m
        alertname: BubblewatchFeedStale
        exp_alerts:
          - exp_labels: {partition: "1", severity: warning, audience: operations}
            exp_annotations:
              summary: The last tick on partition 1 is 16m 0s old.
              runbook_url: docs/runbook.md#bubblewatchfeedstale

  - name: closed markets are no outage, until they have been open for a while
    interval: 1m
    input_series:
      - {series: 'bubblewatch_ticks_total{instance="a"}', values: 60x90}
      - {series: 'bubblewatch_last_tick_timestamp_seconds{instance="a", partition="0"}', values: 1x90}
      - {series: 'bubblewatch_markets_closed{instance="a", partition="0"}', values: 1x50 0x40}
    alert_rule_test:
      - {eval_time: 70m, alertname: BubblewatchFeedStale}
      - {eval_time: 70m, alertname: BubblewatchFeedSilent}
      - eval_time: 80m
        alertname: BubblewatchFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, audience: operations}
            exp_annotations:
              summary: No worker has taken a tick for 10 minutes.
              runbook_url: docs/runbook.md#bubblewatchfeedsilent

  - name: silent symbols are counted over all partitions
    interval: 1m
    input_series:
      - {series: 'bubblewatch_symbols_silent{instance="a", partition="0"}', values: 0x5 2x5}
      - {series: 'bubblewatch_symbols_silent{instance="b", partition="1"}', values: 0x5 1x5}
    alert_rule_test:
      - {eval_time: 5m, alertname: BubblewatchSymbolsSilent}
      - eval_time: 8m
        alertname: BubblewatchSymbolsSilent
        exp_alerts:
          - exp_labels: {severity: warning, audience: operations}
            exp_annotations:
              summary: 3 symbol(s) have gone silent while their market is open.
              runbook_url: docs/runbook.md#bubblewatchsymbolssilent

  - name: a lasting share of rejects warns, and a trickle does not
    interval: 1m
    input_series:
      - {series: 'bubblewatch_ticks_total{instance="a"}', values: 0+950x40}
      - {series: 'bubblewatch_rejects_total{instance="a", reason="late"}', values: 0+1x40}
      - {series: 'bubblewatch_rejects_total{instance="a", reason="malformed"}', values: 0x15 50+50x24}
    alert_rule_test:
      - {eval_time: 25m, alertname: BubblewatchRejects}
      - eval_time: 30m
        alertname: BubblewatchRejects
        exp_alerts:
          - exp_labels: {reason: malformed, severity: warning, audience: operations}
            exp_annotations:
              summary: 5% of the input is rejected as malformed.
              runbook_url: docs/runbook.md#bubblewatchrejects

  - name: a feed of nothing but rejects warns
    interval: 1m
    input_series:
      - {series: 'bubblewatch_ticks_total{instance="a"}', values: 0+5x20}
      - {series: 'bubblewatch_rejects_total{instance="a", reason="malformed"}', values: 0x20}
      - {series: 'bubblewatch_rejects_total{instance="a", reason="future"}', values: 0+5x20}
    alert_rule_test:
      - {eval_time: 10m, alertname: BubblewatchRejects}
      - eval_time: 11m
        alertname: BubblewatchRejects
        exp_alerts:
          - exp_labels: {reason: future, severity: warning, audience: operations}
            exp_annotations:
              summary: 100% of the input is rejected as future.
              runbook_url: docs/runbook.md#bubblewatchrejects

  - name: records forwarded for a moment pass, and for a quarter of an hour warn
    interval: 1m
    input_series:
      - {series: 'bubblewatch_forwarded_records_total{instance="a"}', values: 0 500x19 501+1x20}
    alert_rule_test:
      - {eval_time: 17m, alertname: BubblewatchMisroutedSymbols}
      - {eval_time: 35m, alertname: BubblewatchMisroutedSymbols}
      - eval_time: 36m
        alertname: BubblewatchMisroutedSymbols
        exp_alerts:
          - exp_labels: {severity: warning, audience: operations}
            exp_annotations:
              summary: Records keep arriving on a partition other than the one that holds their symbol.
              runbook_url: docs/runbook.md#bubblewatchmisroutedsymbols

  - name: a source that reconnects quickly is not down
    interval: 15s
    input_series:
      - {series: 'bubblewatch_source_state{source="yahoo", state="live"}', values: 1x3 0x30}
      - {series: 'bubblewatch_source_state{source="binance", state="live"}', values: 1 0x10 1x4 0x15}
    alert_rule_test:
      - {eval_time: 5m, alertname: BubblewatchSourceDown}
      - eval_time: 6m
        alertname: BubblewatchSourceDown
        exp_alerts:
          - exp_labels: {source: yahoo, audience: operations, severity: critical}
            exp_annotations:
              summary: 'The source "yahoo" is not live.'
              runbook_url: docs/runbook.md#bubblewatchsourcedown
