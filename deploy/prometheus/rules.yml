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
          facts: &facts >-
            {{- $of := printf "symbol=%q, bar=%q" $labels.symbol $labels.bar -}}
            {{- range printf "max(bubblewatch_last_price{%s})" $of | query }}Price {{ printf "%.8g" .Value }}.{{ end -}}
            {{- range printf "max by (kind, unit) (bubblewatch_episode_move{%s})" $of | query | sortByLabel "kind" -}}
            {{- print " " }}{{ .Labels.kind | title }} {{ if gt .Value 0.0 }}+{{ end -}}
            {{- if eq .Labels.unit "share" }}{{ humanizePercentage .Value }}{{ else }}{{ printf "%.4g" .Value }}{{ end -}}
            {{- range printf "min(bubblewatch_episode_started_timestamp_seconds{%s, kind=%q})" $of .Labels.kind | query -}}
            {{- print " " }}since {{ humanizeTimestamp .Value | reReplaceAll ":[0-9.]+ [+]0000" "" }}{{ end }}.{{ end -}}
            {{- range printf "max(bubblewatch_volatility{%s})" $of | query }} Per bar: volatility {{ printf "%.3g" .Value }}{{ end -}}
            {{- range printf "max(bubblewatch_value_at_risk{%s})" $of | query }}, value at risk {{ printf "%.3g" .Value }}{{ end -}}
            {{- range printf "max(bubblewatch_expected_shortfall{%s})" $of | query }}, expected shortfall {{ printf "%.3g" .Value }}.{{ end -}}
          runbook_url: docs/runbook.md#bubblewatchbubble

      - alert: BubblewatchCrash
        expr: max by (symbol, bar, severity, desk) (max_over_time(bubblewatch_episode_active{kind="crash"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} is running away downwards on {{ $labels.bar }} bars.'
          facts: *facts
          runbook_url: docs/runbook.md#bubblewatchcrash

      - alert: BubblewatchRunup
        expr: max by (symbol, bar, severity, desk) (max_over_time(bubblewatch_episode_active{kind="runup"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} has risen very far on {{ $labels.bar }} bars.'
          facts: *facts
          runbook_url: docs/runbook.md#bubblewatchrunup

      - alert: BubblewatchSelloff
        expr: max by (symbol, bar, severity, desk) (max_over_time(bubblewatch_episode_active{kind="selloff"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} has fallen very far on {{ $labels.bar }} bars.'
          facts: *facts
          runbook_url: docs/runbook.md#bubblewatchselloff

      - alert: BubblewatchShock
        expr: max by (symbol, kind, direction, severity, desk) (max_over_time(bubblewatch_event_recent{kind="shock"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} has {{ if eq $labels.direction "up" }}risen{{ else }}fallen{{ end }} far beyond its usual day.'
          facts: &figures >-
            {{- $of := printf "symbol=%q, kind=%q, direction=%q" $labels.symbol $labels.kind $labels.direction -}}
            {{- $figure := "max(last_over_time(bubblewatch_event_figure{%s, figure=%q}[2m]))" -}}
            {{- range printf $figure $of "price" | query }}Price {{ printf "%.8g" .Value }}.{{ end -}}
            {{- range printf $figure $of "level" | query }} Level {{ printf "%.8g" .Value }}.{{ end -}}
            {{- range printf $figure $of "previous_close" | query }} Last close {{ printf "%.8g" .Value }}.{{ end -}}
            {{- range printf $figure $of "usual_days" | query }} The day's move is {{ printf "%.1f" .Value }} usual days.{{ end -}}
            {{- range printf $figure $of "trade_ratio" | query }} Trades are {{ printf "%.0f" .Value }} times the usual.{{ end -}}
          runbook_url: docs/runbook.md#bubblewatchshock

      - alert: BubblewatchSurge
        expr: max by (symbol, kind, direction, severity, desk) (max_over_time(bubblewatch_event_recent{kind="surge"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} is {{ if eq $labels.direction "up" }}rising{{ else }}falling{{ end }} on a surge of trading.'
          facts: *figures
          runbook_url: docs/runbook.md#bubblewatchsurge

      - alert: BubblewatchLevel
        expr: max by (symbol, kind, direction, severity, desk) (max_over_time(bubblewatch_event_recent{kind="level"}[2m])) > 0
        labels:
          audience: desk
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} has gone {{ if eq $labels.direction "up" }}above{{ else }}below{{ end }} a level that was set.'
          facts: *figures
          runbook_url: docs/runbook.md#bubblewatchlevel

      - alert: BubblewatchRiskLimit
        expr: max by (symbol, bar, limit, desk) (max_over_time(bubblewatch_risk_limit_breached[2m])) > 0
        labels:
          audience: desk
          severity: warning
        annotations:
          summary: '{{ $labels.symbol | printf "%q" }} is beyond its {{ $labels.limit }} limit on {{ $labels.bar }} bars.'
          facts: *facts
          runbook_url: docs/runbook.md#bubblewatchrisklimit

  - name: bubblewatch-books
    rules:
      - alert: BubblewatchBookLimit
        expr: max by (book, limit, desk) (max_over_time(bubblewatch_book_limit_breached[2m])) > 0
        labels:
          audience: desk
          severity: critical
        annotations:
          summary: 'The book {{ $labels.book | printf "%q" }} is beyond its {{ $labels.limit }} limit.'
          runbook_url: docs/runbook.md#bubblewatchbooklimit

      - alert: BubblewatchBookIncomplete
        expr: max by (book) (bubblewatch_book_unmeasured_positions) > 0
        for: 15m
        labels:
          audience: desk
          severity: warning
        annotations:
          summary: 'The risk of the book {{ $labels.book | printf "%q" }} leaves out {{ $value }} of its positions.'
          runbook_url: docs/runbook.md#bubblewatchbookincomplete

      # A keeper that has gone has no sample at all. Without its job or the desk's, there are no books to keep.
      - alert: BubblewatchBooksStale
        expr: |
          count(bubblewatch_books_up or up{job=~"bubblewatch-(desk|keeper)"})
            unless count(bubblewatch_books_up == 1)
        for: 5m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: Books are not being revalued, so their limits are not watched.
          runbook_url: docs/runbook.md#bubblewatchbooksstale

  - name: bubblewatch-groups
    rules:
      - alert: BubblewatchBroadSelloff
        expr: max by (group, desk) (max_over_time(bubblewatch_group_episode_active{kind="broad_selloff"}[2m])) > 0
        labels:
          audience: desk
          severity: critical
        annotations:
          summary: 'The group {{ $labels.group | printf "%q" }} is in a broad sell-off.'
          runbook_url: docs/runbook.md#bubblewatchbroadselloff

      - alert: BubblewatchBroadRunup
        expr: max by (group, desk) (max_over_time(bubblewatch_group_episode_active{kind="broad_runup"}[2m])) > 0
        labels:
          audience: desk
          severity: warning
        annotations:
          summary: 'The group {{ $labels.group | printf "%q" }} is in a broad run-up.'
          runbook_url: docs/runbook.md#bubblewatchbroadrunup

      - alert: BubblewatchGroupsStale
        expr: |
          count(bubblewatch_groups_up or up{job=~"bubblewatch-(desk|keeper)"})
            unless count(bubblewatch_groups_up == 1)
        for: 5m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: Groups are not being counted, so broad moves are not watched.
          runbook_url: docs/runbook.md#bubblewatchgroupsstale

  - name: bubblewatch-feed
    rules:
      - alert: BubblewatchSourceDown
        expr: max by (source) (bubblewatch_source_state{state="live"}) == 0
        for: 5m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: 'The source {{ $labels.source | printf "%q" }} is not live.'
          runbook_url: docs/runbook.md#bubblewatchsourcedown

      # A delayed feed's first tick comes up to 20 minutes after the opening.
      - alert: BubblewatchFeedSilent
        expr: |
          sum(rate(bubblewatch_ticks_total[5m])) == 0
            unless min(max by (partition) (max_over_time(bubblewatch_markets_closed[20m]))) == 1
        for: 5m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: No worker has taken a tick for 10 minutes.
          runbook_url: docs/runbook.md#bubblewatchfeedsilent

      # A partition that no symbol hashes to never has a tick, and is not stale.
      - alert: BubblewatchFeedStale
        expr: |
          time() - (max by (partition) (max_over_time(bubblewatch_last_tick_timestamp_seconds[2m])) > 0) > 600
            unless max by (partition) (max_over_time(bubblewatch_markets_closed[20m])) == 1
        for: 5m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: The last tick on partition {{ $labels.partition }} is {{ $value | humanizeDuration }} old.
          runbook_url: docs/runbook.md#bubblewatchfeedstale

      - alert: BubblewatchSymbolsSilent
        expr: sum(max by (partition) (bubblewatch_symbols_silent)) > 0
        for: 1m
        labels:
          audience: operations
          severity: warning
        annotations:
          summary: "{{ $value }} symbol(s) have gone silent while their market is open."
          runbook_url: docs/runbook.md#bubblewatchsymbolssilent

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
          summary: Records keep arriving on a partition other than the one that holds their symbol.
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

      - alert: BubblewatchOutputStuck
        expr: max by (subject) (bubblewatch_trouble{kind="output_stuck"}) > 0
        for: 30s
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: 'Records cannot be written to the topic {{ $labels.subject }}.'
          runbook_url: docs/runbook.md#bubblewatchoutputstuck

      - alert: BubblewatchInputStuck
        expr: max by (subject) (bubblewatch_trouble{kind="input_stuck"}) > 0
        for: 30s
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: 'Records wait on the topic {{ $labels.subject }}, and cannot be read.'
          runbook_url: docs/runbook.md#bubblewatchinputstuck

      - alert: BubblewatchRecordsLost
        expr: max by (kind, subject) (max_over_time(bubblewatch_trouble{kind=~"ticks_lost|state_lost|output_dropped"}[2m])) > 0
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: 'Records of the topic {{ $labels.subject }} have been lost ({{ $labels.kind }}).'
          runbook_url: docs/runbook.md#bubblewatchrecordslost

      - alert: BubblewatchMisconfigured
        expr: max by (check, subject) (max_over_time(bubblewatch_doctor_finding{level="error"}[2m])) > 0
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: 'The {{ $labels.check }} of {{ $labels.subject }} would lose ticks or alerts.'
          runbook_url: docs/runbook.md#bubblewatchmisconfigured

      - alert: BubblewatchNotifierDown
        expr: max by (destination) (bubblewatch_notify_up) == 0
        for: 5m
        labels:
          audience: operations
          severity: critical
        annotations:
          summary: 'Messages do not reach {{ $labels.destination | printf "%q" }}.'
          runbook_url: docs/runbook.md#bubblewatchnotifierdown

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
