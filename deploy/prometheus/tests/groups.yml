rule_files: [../rules.yml]
evaluation_interval: 15s

tests:
  - name: broad moves
    interval: 15s
    input_series:
      - {series: 'bubblewatch_group_episode_active{group="Banks",desk="eq",kind="broad_selloff"}', values: 0x3 1x8}
      - {series: 'bubblewatch_group_episode_active{group="Coins",desk="fx",kind="broad_runup"}', values: 0x3 1x8}
    alert_rule_test:
      - {eval_time: 30s, alertname: BubblewatchBroadSelloff}
      - {eval_time: 30s, alertname: BubblewatchBroadRunup}
      - eval_time: 2m
        alertname: BubblewatchBroadSelloff
        exp_alerts:
          - exp_labels: {audience: desk, severity: critical, group: Banks, desk: eq}
            exp_annotations:
              summary: 'The group "Banks" is in a broad sell-off.'
              runbook_url: docs/runbook.md#bubblewatchbroadselloff
      - eval_time: 2m
        alertname: BubblewatchBroadRunup
        exp_alerts:
          - exp_labels: {audience: desk, severity: warning, group: Coins, desk: fx}
            exp_annotations:
              summary: 'The group "Coins" is in a broad run-up.'
              runbook_url: docs/runbook.md#bubblewatchbroadrunup

  - name: groups that are not counted
    interval: 15s
    input_series:
      - {series: 'bubblewatch_groups_up', values: 1x3 0x30}
    alert_rule_test:
      - {eval_time: 5m, alertname: BubblewatchGroupsStale}
      - eval_time: 6m
        alertname: BubblewatchGroupsStale
        exp_alerts:
          - exp_labels: {audience: operations, severity: warning}
            exp_annotations:
              summary: 'Groups are not being counted, so broad moves are not watched.'
              runbook_url: docs/runbook.md#bubblewatchgroupsstale
