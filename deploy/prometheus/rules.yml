# `severity` decides whether an alert pages, and `audience` whom. docs/runbook.md has an entry for each.
#
# A symbol or a partition may move to another worker at any time. So rules about them drop `instance`,
# which merges an overlap, and look back two minutes, which bridges a gap of one minute and a scrape on
# either side of it. Symbols are quoted in annotations because they may hold any character.
groups:
  - name: bubblewatch-markets
    rules:
      - alert: BubblewatchBubble
        expr: max by (symbol, bar, severity, desk) (max_over_time(bubblewatch_episode_active{kind="bubble"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} is running away upwards on {{ $labels.bar }} bars.'
          runbook_url: docs/runbook.md#bubblewatchbubble

      - alert: BubblewatchCrash
        expr: max by (symbol, bar, severity, desk) (max_over_time(bubblewatch_episode_active{kind="crash"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} is running away downwards on {{ $labels.bar }} bars.'
          runbook_url: docs/runbook.md#bubblewatchcrash

      - alert: BubblewatchRiskLimit
        expr: max by (symbol, bar, limit, desk) (max_over_time(bubblewatch_risk_limit_breached[2m])) > 0
        labels:
          audience: desk
          severity: warning
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} is beyond its {{ $labels.limit }} limit on {{ $labels.bar }} bars.'
          runbook_url: docs/runbook.md#bubblewatchrisklimit

  - name: bubblewatch-feed
    rules:
      - alert: BubblewatchFeedSilent
        expr: sum(rate(bubblewatch_ticks_total[5m])) == 0
        for: 5m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: No worker has taken a tick for 10 minutes.
          runbook_url: docs/runbook.md#bubblewatchfeedsilent

      # A partition that no symbol hashes to never has a tick, and is not stale.
      - alert: BubblewatchFeedStale
        expr: time() - (max by (partition) (max_over_time(bubblewatch_last_tick_timestamp_seconds[2m])) > 0) > 600
        for: 5m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: The last tick on partition {{ $labels.partition }} is {{ $value | humanizeDuration }} old.
          runbook_url: docs/runbook.md#bubblewatchfeedstale

      # What is rejected for these three reasons has always been counted as a tick already.
      - alert: BubblewatchRejects
        expr: |
          sum by (reason) (rate(bubblewatch_rejects_total[5m]))
            / scalar(
                sum(rate(bubblewatch_ticks_total[5m]))
                + sum(rate(bubblewatch_rejects_total{reason!~"future|late|bad_print"}[5m]))
              )
            > 0.01
        for: 10m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: '{{ $value | humanizePercentage }} of the input is rejected as {{ $labels.reason }}.'
          runbook_url: docs/runbook.md#bubblewatchrejects

      - alert: BubblewatchMisroutedSymbols
        expr: sum(rate(bubblewatch_forwarded_records_total[5m])) > 0
        for: 15m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: Records keep arriving on a partition that is not their symbol's home.
          runbook_url: docs/runbook.md#bubblewatchmisroutedsymbols

  - name: bubblewatch-service
    rules:
      - alert: BubblewatchLag
        expr: max by (partition) (last_over_time(bubblewatch_consumer_lag_records[2m])) > 10000
        for: 5m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | humanize }} records behind.
          runbook_url: docs/runbook.md#bubblewatchlag

      - alert: BubblewatchLag
        expr: max by (partition) (last_over_time(bubblewatch_consumer_lag_records[2m])) > 10000
        for: 30m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: Partition {{ $labels.partition }} is {{ $value | humanize }} records behind.
          runbook_url: docs/runbook.md#bubblewatchlag

      - alert: BubblewatchWorkerDown
        expr: up{job="bubblewatch"} == 0
        for: 2m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: Worker {{ $labels.instance }} does not answer.
          runbook_url: docs/runbook.md#bubblewatchworkerdown

      # Discovery drops a dead container from the targets, so `up == 0` alone would miss it.
      - alert: BubblewatchNoWorkers
        expr: absent(up{job="bubblewatch"} == 1)
        for: 2m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: No worker answers, so nothing is monitored.
          runbook_url: docs/runbook.md#bubblewatchnoworkers

      # A halted partition has a worker, and an alert of its own.
      - alert: BubblewatchPartitionsUnowned
        expr: |
          max(bubblewatch_topic_partitions)
            - (count(group by (partition) (bubblewatch_partition_owned or bubblewatch_partition_halted)) or vector(0))
            > 0
        for: 3m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: No worker reads {{ $value }} of the partitions.
          runbook_url: docs/runbook.md#bubblewatchpartitionsunowned

      - alert: BubblewatchPartitionHalted
        expr: max by (partition, reason) (max_over_time(bubblewatch_partition_halted[2m])) > 0
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: Partition {{ $labels.partition }} is halted ({{ $labels.reason }}) until someone acts.
          runbook_url: docs/runbook.md#bubblewatchpartitionhalted

      - alert: BubblewatchDependencyDown
        expr: count by (dependency) (bubblewatch_dependency_up == 0)
        for: 2m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: '{{ $value }} of the workers cannot use {{ $labels.dependency }}.'
          runbook_url: docs/runbook.md#bubblewatchdependencydown

      - alert: BubblewatchDeskDown
        expr: absent(up{job="bubblewatch-desk"} == 1)
        for: 5m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: The API and the desk page do not answer.
          runbook_url: docs/runbook.md#bubblewatchdeskdown

  - name: bubblewatch-nightly
    rules:
      - alert: BubblewatchNightlyFailed
        expr: max(last_over_time(bubblewatch_nightly_success[10m])) == 0
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: The last nightly run failed.
          runbook_url: docs/runbook.md#bubblewatchnightlyfailed

      - alert: BubblewatchNightlyOverdue
        expr: time() - max(max_over_time(bubblewatch_nightly_last_run_timestamp_seconds[10m])) > 26 * 3600
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: The last nightly run was {{ $value | humanizeDuration }} ago.
          runbook_url: docs/runbook.md#bubblewatchnightlyoverdue

      - alert: BubblewatchNightlyNeverRan
        expr: |
          absent(max_over_time(bubblewatch_nightly_last_run_timestamp_seconds[10m]))
            and on () max_over_time(up{job="bubblewatch-desk"}[10m]) == 1
        for: 26h
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: No nightly run has been recorded in 26 hours of service.
          runbook_url: docs/runbook.md#bubblewatchnightlyneverran
