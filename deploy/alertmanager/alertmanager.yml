# Critical alerts page; warnings go to a channel that wakes no one.
# Every receiver below is a placeholder: slack-and-email.yml has working ones to put in their place.
route:
  receiver: operations-notice
  # A move across the whole market is one notification a desk, not one a symbol.
  group_by: [alertname, desk]
  group_wait: 30s
  # A short episode fires for four minutes. With a longer interval it could come and go unreported.
  group_interval: 1m
  repeat_interval: 12h
  routes:
    - matchers: ['audience="desk"', 'severity="critical"']
      receiver: desk-page
      group_by: [desk]  # a symbol's run-up and its bubble are one story
      group_wait: 5s
      group_interval: 15s
      routes:
        # `desk` comes from the settings' [[symbols]] tables. Add a route here and below for each desk.
        - matchers: ['desk="crypto"']
          receiver: crypto-page

    - matchers: ['audience="desk"']
      receiver: desk-notice
      group_by: [desk]
      routes:
        - matchers: ['desk="crypto"']
          receiver: crypto-notice

    - matchers: ['severity="critical"']
      receiver: operations-page
      repeat_interval: 1h

inhibit_rules:
  - source_matchers: ['severity="critical"']
    target_matchers: ['severity="warning"']
    equal: [alertname, symbol, bar, partition]

  # Report a cause without its symptoms.
  - source_matchers: ['alertname=~"Bubblewatch(NoWorkers|DependencyDown)"']
    target_matchers: ['alertname=~"Bubblewatch(FeedSilent|FeedStale|Lag|PartitionsUnowned|OutputStuck|InputStuck)"']
  - source_matchers: ['alertname=~"Bubblewatch(OutputStuck|InputStuck)"']
    target_matchers: ['alertname=~"Bubblewatch(FeedSilent|FeedStale|Lag)"']
  - source_matchers: ['alertname="BubblewatchNoWorkers"']
    target_matchers: ['alertname="BubblewatchWorkerDown"']
  - source_matchers: ['alertname="BubblewatchFeedSilent"']
    target_matchers: ['alertname=~"Bubblewatch(FeedStale|SymbolsSilent)"']
  - source_matchers: ['alertname="BubblewatchPartitionHalted"']
    target_matchers: ['alertname=~"Bubblewatch(FeedStale|Lag)"']
    equal: [partition]

receivers:
  - name: desk-page
    webhook_configs: [{url: "http://127.0.0.1:5001/desk-page"}]
  - name: desk-notice
    webhook_configs: [{url: "http://127.0.0.1:5001/desk-notice"}]
  - name: crypto-page
    webhook_configs: [{url: "http://127.0.0.1:5001/crypto-page"}]
  - name: crypto-notice
    webhook_configs: [{url: "http://127.0.0.1:5001/crypto-notice"}]
  - name: operations-page
    webhook_configs: [{url: "http://127.0.0.1:5001/operations-page"}]
  - name: operations-notice
    webhook_configs: [{url: "http://127.0.0.1:5001/operations-notice"}]
