rule_files: [../rules.yml]
evaluation_interval: 30m

tests:
  - name: findings are no failure; a failure warns until the next success
    interval: 30m
    input_series:
      - {series: 'bubblewatch_nightly_success{instance="d"}', values: 1 1 0 0 1}
      - {series: 'bubblewatch_nightly_findings{instance="d"}', values: 3x4}
    alert_rule_test:
      - {eval_time: 30m, alertname: BubblewatchNightlyFailed}
      - eval_time: 1h
        alertname: BubblewatchNightlyFailed
        exp_alerts:
          - exp_labels: {severity: warning, audience: operations}
            exp_annotations:
              summary: The last nightly run failed.
              runbook_url: docs/runbook.md#bubblewatchnightlyfailed
      - {eval_time: 2h, alertname: BubblewatchNightlyFailed}

  - name: a run may be two hours late
    interval: 30m
    input_series:
      - {series: 'up{job="bubblewatch-desk", instance="d"}', values: 1x60}
      - {series: 'bubblewatch_nightly_last_run_timestamp_seconds{instance="d"}', values: 0x60}
    alert_rule_test:
      - {eval_time: 26h, alertname: BubblewatchNightlyOverdue}
      - {eval_time: 27h, alertname: BubblewatchNightlyNeverRan}
      - eval_time: 27h
        alertname: BubblewatchNightlyOverdue
        exp_alerts:
          - exp_labels: {severity: warning, audience: operations}
            exp_annotations:
              summary: The last nightly run was 1d 3h 0m 0s ago.
              runbook_url: docs/runbook.md#bubblewatchnightlyoverdue

  - name: a new service has a day for its first run
    interval: 30m
    input_series:
      - {series: 'up{job="bubblewatch-desk", instance="d"}', values: 1x60}
    alert_rule_test:
      - {eval_time: 25h, alertname: BubblewatchNightlyNeverRan}
      - eval_time: 26h
        alertname: BubblewatchNightlyNeverRan
        exp_alerts:
          - exp_labels: {severity: warning, audience: operations}
            exp_annotations:
              summary: No nightly run has been recorded in 26 hours of service.
              runbook_url: docs/runbook.md#bubblewatchnightlyneverran
