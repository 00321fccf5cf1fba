# For "promtool test rules". In each case the node "bad" must fire the alert, and
# the node "good" must not. There is one sample a minute.
rule_files: [alerts.yml]
evaluation_interval: 30s
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="sgt", instance="bad"}', values: 0x30}
      - {series: 'up{job="sgt", instance="good"}', values: 1x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtNodeDown", alertstate="firing", severity="critical"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_has_leader{job="sgt", instance="bad"}', values: 0x30}
      - {series: 'sgt_has_leader{job="sgt", instance="good"}', values: 1x29 0}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtNoLeader", alertstate="firing", severity="critical"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_log_stalled_seconds{job="sgt", instance="bad"}', values: 2+60x30}
      - {series: 'sgt_log_stalled_seconds{job="sgt", instance="good"}', values: 1x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtLogStalled", alertstate="firing", severity="critical"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_stuck_nodes{job="sgt", instance="bad"}', values: 1x30}
      - {series: 'sgt_stuck_nodes{job="sgt", instance="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtNodeStuck", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_healthy{job="sgt", instance="bad"}', values: 0x30}
      - {series: 'sgt_healthy{job="sgt", instance="good"}', values: 1x28 0 0}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtUnhealthy", alertstate="firing", severity="critical"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_warnings{job="sgt", instance="bad"}', values: 1x30}
      - {series: 'sgt_warnings{job="sgt", instance="good"}', values: 0x20 1x9}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtWarning", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_log_write_seconds{job="sgt", instance="bad"}', values: 0.2x30}
      - {series: 'sgt_log_write_seconds{job="sgt", instance="good"}', values: 0.002x22 3 0.002x6}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtLogDiskSlow", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_storage_problems{job="sgt", instance="bad"}', values: 1x30}
      - {series: 'sgt_storage_problems{job="sgt", instance="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtStorageProblem", alertstate="firing", severity="critical"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_storage_free_bytes{job="sgt", instance="bad"}', values: 1000000-10000x30}
      - {series: 'sgt_storage_free_bytes{job="sgt", instance="good"}', values: 1000000-100x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtDiskFillsUp", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_unserved_slots{job="sgt", instance="bad"}', values: 9x30}
      - {series: 'sgt_is_leader{job="sgt", instance="bad"}', values: 1x30}
      - {series: 'sgt_unserved_slots{job="sgt", instance="good"}', values: 9x30}
      - {series: 'sgt_is_leader{job="sgt", instance="good"}', values: 0x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtSlotsUnserved", alertstate="firing", severity="critical"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_short_slots{job="sgt", instance="bad"}', values: 9x30}
      - {series: 'sgt_is_leader{job="sgt", instance="bad"}', values: 1x30}
      - {series: 'sgt_short_slots{job="sgt", instance="good"}', values: 0x25 9x4}
      - {series: 'sgt_is_leader{job="sgt", instance="good"}', values: 1x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtSlotsShort", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_single_zone_slots{job="sgt", instance="bad"}', values: 9x30}
      - {series: 'sgt_is_leader{job="sgt", instance="bad"}', values: 1x30}
      - {series: 'sgt_single_zone_slots{job="sgt", instance="good"}', values: 0x30}
      - {series: 'sgt_is_leader{job="sgt", instance="good"}', values: 1x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtSlotsInOneZone", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="bad"}', values: 2505600x30}
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="good"}', values: 2678400x30}
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="new, of a day"}', values: 86400x30}
      - {series: 'sgt_certificate_warning_timestamp_seconds{job="sgt", instance="new, of a day"}', values: 64800x30}
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="old, of a day"}', values: 21600x30}
      - {series: 'sgt_certificate_warning_timestamp_seconds{job="sgt", instance="old, of a day"}', values: 0x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtCertificateExpiresSoon", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="old, of a day"}', value: 1}, {labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="bad"}', values: 172800x30}
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="good"}', values: 345600x30}
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="old, of a day"}', values: 21600x30}
      - {series: 'sgt_certificate_warning_timestamp_seconds{job="sgt", instance="old, of a day"}', values: 0x30}
      - {series: 'sgt_certificate_expiry_timestamp_seconds{job="sgt", instance="ending, of a day"}', values: 3000x30}
      - {series: 'sgt_certificate_warning_timestamp_seconds{job="sgt", instance="ending, of a day"}', values: -18600x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtCertificateExpiresVerySoon", alertstate="firing", severity="critical"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="ending, of a day"}', value: 1}, {labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_turns_expired_total{job="sgt", instance="bad"}', values: 0+3x30}
      - {series: 'sgt_turns_expired_total{job="sgt", instance="good"}', values: 0x27 1x2}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtTurnsExpire", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_turn_wait_seconds_bucket{job="sgt", instance="bad", le="0.5"}', values: 0+50x30}
      - {series: 'sgt_turn_wait_seconds_bucket{job="sgt", instance="bad", le="4"}', values: 0+100x30}
      - {series: 'sgt_turn_wait_seconds_bucket{job="sgt", instance="bad", le="+Inf"}', values: 0+100x30}
      - {series: 'sgt_turn_wait_seconds_bucket{job="sgt", instance="good", le="0.5"}', values: 0+99x30}
      - {series: 'sgt_turn_wait_seconds_bucket{job="sgt", instance="good", le="4"}', values: 0+100x30}
      - {series: 'sgt_turn_wait_seconds_bucket{job="sgt", instance="good", le="+Inf"}', values: 0+100x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtTurnWaitsLong", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_commit_held_seconds_sum{job="sgt", instance="bad"}', values: 0+200x30}
      - {series: 'sgt_commit_held_seconds_count{job="sgt", instance="bad"}', values: 0+100x30}
      - {series: 'sgt_commit_held_seconds_sum{job="sgt", instance="good"}', values: 0+5x30}
      - {series: 'sgt_commit_held_seconds_count{job="sgt", instance="good"}', values: 0+100x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtCommitsHeld", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
  - interval: 1m
    input_series:
      - {series: 'sgt_memory_used_bytes{job="sgt", instance="bad"}', values: 950x30}
      - {series: 'sgt_memory_limit_bytes{job="sgt", instance="bad"}', values: 1000x30}
      - {series: 'sgt_memory_used_bytes{job="sgt", instance="good"}', values: 870x29 950}
      - {series: 'sgt_memory_limit_bytes{job="sgt", instance="good"}', values: 1000x30}
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="SgtMemoryShort", alertstate="firing", severity="warning"})
        eval_time: 30m
        exp_samples: [{labels: '{instance="bad"}', value: 1}]
