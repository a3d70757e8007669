rule_files: [../rules.yml]
evaluation_interval: 15s

tests:
  - name: a breach that two servers see is one alert
    interval: 15s
    input_series:
      - {series: 'bubblewatch_book_limit_breached{instance="a", book="Macro", limit="value_at_risk"}', values: 0x3 1x4}
      - {series: 'bubblewatch_book_limit_breached{instance="b", book="Macro", limit="value_at_risk"}', values: 0x3 1x4}
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchBookLimit}
      - eval_time: 1m
        alertname: BubblewatchBookLimit
        exp_alerts:
          - exp_labels: {book: Macro, limit: value_at_risk, audience: desk, severity: critical}
            exp_annotations:
              summary: 'The book "Macro" is beyond its value_at_risk limit.'
              runbook_url: docs/runbook.md#bubblewatchbooklimit

  - name: a position without a price is not left out in silence
    interval: 15s
    input_series:
      - {series: 'bubblewatch_book_unmeasured_positions{book="Macro"}', values: 2x70}
    alert_rule_test:
      - {eval_time: 14m, alertname: BubblewatchBookIncomplete}
      - eval_time: 15m
        alertname: BubblewatchBookIncomplete
        exp_alerts:
          - exp_labels: {book: Macro, audience: desk, severity: warning}
            exp_annotations:
              summary: 'The risk of the book "Macro" leaves out 2 of its positions.'
              runbook_url: docs/runbook.md#bubblewatchbookincomplete

  - name: books that are not revalued
    interval: 15s
    input_series:
      - {series: 'bubblewatch_books_up', values: 1x3 0x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: BubblewatchBooksStale}
      - eval_time: 6m
        alertname: BubblewatchBooksStale
        exp_alerts:
          - exp_labels: {audience: operations, severity: critical}
            exp_annotations:
              summary: 'Books are not being revalued, so their limits are not watched.'
              runbook_url: docs/runbook.md#bubblewatchbooksstale

  - name: the last keeper vanishes
    interval: 15s
    input_series:
      - {series: 'up{job="bubblewatch-keeper"}', values: 1x3 0x70}
      - {series: 'bubblewatch_books_up{job="bubblewatch-keeper"}', values: 1x3 stale}
      - {series: 'up{job="bubblewatch-desk"}', values: 1x39 0x34}
      - {series: 'bubblewatch_books_up{job="bubblewatch-desk"}', values: 1x39 stale}
    alert_rule_test:
      - {eval_time: 14m, alertname: BubblewatchBooksStale}
      - eval_time: 16m
        alertname: BubblewatchBooksStale
        exp_alerts:
          - exp_labels: {audience: operations, severity: critical}
            exp_annotations:
              summary: 'Books are not being revalued, so their limits are not watched.'
              runbook_url: docs/runbook.md#bubblewatchbooksstale
