rule_files: [../rules.yml]
evaluation_interval: 30s

tests:
  - name: a burst of lag passes; lasting lag warns and then pages, even if the partition moves
    interval: 1m
    input_series:
      - {series: 'bubblewatch_consumer_lag_records{instance="a", partition="0"}', values: 900000x3 50x40}
      - {series: 'bubblewatch_consumer_lag_records{instance="a", partition="1"}', values: 0x4 20000x2 stale}
      - {series: 'bubblewatch_consumer_lag_records{instance="b", partition="1"}', values: _x9 20000x30}
    alert_rule_test:
      - {eval_time: 9m, alertname: BubblewatchLag}
      - eval_time: 10m
        alertname: BubblewatchLag
        exp_alerts:
          - &lag
            exp_labels: {partition: "1", severity: warning, audience: operations}
            exp_annotations: &behind
              summary: Partition 1 is 20k records behind.
              runbook_url: docs/runbook.md#bubblewatchlag
      - {eval_time: 34m, alertname: BubblewatchLag, exp_alerts: [*lag]}
      - eval_time: 35m
        alertname: BubblewatchLag
        exp_alerts:
          - *lag
          - exp_labels: {partition: "1", severity: critical, audience: operations}
            exp_annotations: *behind

  - name: a restart passes, one worker down warns, and the last one vanishing pages
    interval: 1m
    input_series:
      - {series: 'up{job="bubblewatch", instance="a"}', values: 1 0 1x2 0x15}
      - {series: 'up{job="bubblewatch", instance="b"}', values: 1x9 stale}
      - {series: 'up{job="other", instance="c"}', values: 0x20}
    alert_rule_test:
      - {eval_time: 2m, alertname: BubblewatchWorkerDown}
      - {eval_time: 6m, alertname: BubblewatchWorkerDown}
      - {eval_time: 11m, alertname: BubblewatchNoWorkers}
      - eval_time: 7m
        alertname: BubblewatchWorkerDown
        exp_alerts:
          - exp_labels: {job: bubblewatch, instance: a, severity: warning, audience: operations}
            exp_annotations:
              summary: Worker a does not answer.
              runbook_url: docs/runbook.md#bubblewatchworkerdown
      - eval_time: 12m
        alertname: BubblewatchNoWorkers
        exp_alerts:
          - &no-workers
            exp_labels: {severity: critical, audience: operations}
            exp_annotations:
              summary: No worker answers, so nothing is monitored.
              runbook_url: docs/runbook.md#bubblewatchnoworkers

  - name: no target was ever discovered
    interval: 1m
    alert_rule_test:
      - {eval_time: 1m, alertname: BubblewatchNoWorkers}
      - {eval_time: 2m, alertname: BubblewatchNoWorkers, exp_alerts: [*no-workers]}

  - name: a rebalance passes; a partition left alone pages, though another has two owners
    interval: 1m
    input_series:
      - {series: 'bubblewatch_topic_partitions{instance="a"}', values: 2x20}
      - {series: 'bubblewatch_topic_partitions{instance="b"}', values: 2x20}
      - {series: 'bubblewatch_partition_owned{instance="a", partition="0"}', values: 1x14 stale}
      - {series: 'bubblewatch_partition_owned{instance="b", partition="0"}', values: 1x14 stale}
      - {series: 'bubblewatch_partition_owned{instance="a", partition="1"}', values: 1 stale}
      - {series: 'bubblewatch_partition_owned{instance="b", partition="1"}', values: _x3 1x4 stale}
    alert_rule_test:
      - {eval_time: 4m, alertname: BubblewatchPartitionsUnowned}
      - {eval_time: 10m, alertname: BubblewatchPartitionsUnowned}
      - eval_time: 11m
        alertname: BubblewatchPartitionsUnowned
        exp_alerts:
          - exp_labels: {severity: critical, audience: operations}
            exp_annotations:
              summary: No worker reads 1 of the partitions.
              runbook_url: docs/runbook.md#bubblewatchpartitionsunowned
      - eval_time: 16m
        alertname: BubblewatchPartitionsUnowned
        exp_alerts:
          - exp_labels: {severity: critical, audience: operations}
            exp_annotations:
              summary: No worker reads 2 of the partitions.
              runbook_url: docs/runbook.md#bubblewatchpartitionsunowned

  - name: a halted partition pages at once, and stays one alert when it moves
    interval: 1m
    input_series:
      - {series: 'bubblewatch_partition_halted{instance="a", partition="3", reason="corrupt_state"}', values: _x2 1 stale}
      - {series: 'bubblewatch_partition_halted{instance="b", partition="3", reason="corrupt_state"}', values: _x4 1 stale}
      - {series: 'bubblewatch_topic_partitions{instance="a"}', values: 1x4}
    alert_rule_test:
      - {eval_time: 4m, alertname: BubblewatchPartitionsUnowned}
      - {eval_time: 1m30s, alertname: BubblewatchPartitionHalted}
      - eval_time: 2m
        alertname: BubblewatchPartitionHalted
        exp_alerts: &halted
          - exp_labels: {partition: "3", reason: corrupt_state, severity: critical, audience: operations}
            exp_annotations:
              summary: Partition 3 is halted (corrupt_state) until someone acts.
              runbook_url: docs/runbook.md#bubblewatchpartitionhalted
      - {eval_time: 3m30s, alertname: BubblewatchPartitionHalted, exp_alerts: *halted}
      - {eval_time: 4m, alertname: BubblewatchPartitionHalted, exp_alerts: *halted}
      - {eval_time: 7m, alertname: BubblewatchPartitionHalted}

  - name: a broker's restart passes; Redis staying down is one page for all workers
    interval: 1m
    input_series:
      - {series: 'bubblewatch_dependency_up{instance="a", dependency="kafka"}', values: 1 0 1x10}
      - {series: 'bubblewatch_dependency_up{instance="a", dependency="redis"}', values: 1x4 0x5}
      - {series: 'bubblewatch_dependency_up{instance="b", dependency="redis"}', values: 1x4 0x5}
    alert_rule_test:
      - {eval_time: 1m30s, alertname: BubblewatchDependencyDown}
      - {eval_time: 6m, alertname: BubblewatchDependencyDown}
      - eval_time: 7m
        alertname: BubblewatchDependencyDown
        exp_alerts:
          - exp_labels: {dependency: redis, severity: critical, audience: operations}
            exp_annotations:
              summary: 2 of the workers cannot use redis.
              runbook_url: docs/runbook.md#bubblewatchdependencydown

  - name: the desk page stays down
    interval: 1m
    input_series:
      - {series: 'up{job="bubblewatch-desk", instance="d"}', values: 1x5 0x10}
    alert_rule_test:
      - {eval_time: 10m, alertname: BubblewatchDeskDown}
      - eval_time: 11m
        alertname: BubblewatchDeskDown
        exp_alerts:
          - exp_labels: {severity: warning, audience: operations}
            exp_annotations:
              summary: The API and the desk page do not answer.
              runbook_url: docs/runbook.md#bubblewatchdeskdown

  - name: output that stays stuck
    interval: 15s
    input_series:
      - {series: 'bubblewatch_trouble{kind="output_stuck", subject="alerts"}', values: _x4 1x8}
      - {series: 'bubblewatch_trouble{kind="output_stuck", subject="bars"}', values: _x4 1 stale}
    alert_rule_test:
      - {eval_time: 1m15s, alertname: BubblewatchOutputStuck}
      - eval_time: 1m30s
        alertname: BubblewatchOutputStuck
        exp_alerts:
          - exp_labels: {subject: alerts, audience: operations, severity: critical}
            exp_annotations:
              summary: 'Records cannot be written to the topic alerts.'
              runbook_url: docs/runbook.md#bubblewatchoutputstuck

  - name: input that stays stuck
    interval: 15s
    input_series:
      - {series: 'bubblewatch_trouble{kind="input_stuck", subject="ticks"}', values: _x4 1x8}
    alert_rule_test:
      - {eval_time: 1m15s, alertname: BubblewatchInputStuck}
      - eval_time: 1m30s
        alertname: BubblewatchInputStuck
        exp_alerts:
          - exp_labels: {subject: ticks, audience: operations, severity: critical}
            exp_annotations:
              summary: 'Records wait on the topic ticks, and cannot be read.'
              runbook_url: docs/runbook.md#bubblewatchinputstuck

  - name: a loss fires at once
    interval: 15s
    input_series:
      - {series: 'bubblewatch_trouble{kind="ticks_lost", subject="ticks"}', values: _x4 1 stale}
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchRecordsLost}
      - eval_time: 1m
        alertname: BubblewatchRecordsLost
        exp_alerts:
          - exp_labels: {kind: ticks_lost, subject: ticks, audience: operations, severity: critical}
            exp_annotations:
              summary: 'Records of the topic ticks have been lost (ticks_lost).'
              runbook_url: docs/runbook.md#bubblewatchrecordslost

  - name: a setting that would lose ticks
    interval: 15s
    input_series:
      - {series: 'bubblewatch_doctor_finding{check="cleanup_policy", subject="topic ticks", level="error"}', values: _x4 1}
      - {series: 'bubblewatch_doctor_finding{check="persistence", subject="Redis", level="warning"}', values: 1x5}
    alert_rule_test:
      - {eval_time: 45s, alertname: BubblewatchMisconfigured}
      - eval_time: 1m
        alertname: BubblewatchMisconfigured
        exp_alerts:
          - exp_labels: {check: cleanup_policy, subject: topic ticks, audience: operations, severity: critical}
            exp_annotations:
              summary: 'The cleanup_policy of topic ticks would lose ticks or alerts.'
              runbook_url: docs/runbook.md#bubblewatchmisconfigured

  - name: a destination that takes no message
    interval: 15s
    input_series:
      - {series: 'bubblewatch_notify_up{destination="slack"}', values: 1x3 0x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: BubblewatchNotifierDown}
      - eval_time: 6m
        alertname: BubblewatchNotifierDown
        exp_alerts:
          - exp_labels: {destination: slack, audience: operations, severity: critical}
            exp_annotations:
              summary: 'Messages do not reach "slack".'
              runbook_url: docs/runbook.md#bubblewatchnotifierdown
