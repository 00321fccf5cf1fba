# Alert rules for Prometheus. They expect one scrape job named sgt, with the HTTP
# port of every node. The thresholds are starting points.
groups:
  - name: sgt-availability
    rules:
      - alert: SgtNodeDown
        expr: up{job="sgt"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Start it, or check its certificate."
      - alert: SgtNoLeader
        expr: sgt_has_leader == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not in touch with a leader. Check that most coordinators are up and can reach it."
      - alert: SgtLogStalled
        expr: sgt_log_stalled_seconds >= 2
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Nothing commits on {{ $labels.instance }}. Check the disks and links of the coordinators."
      - alert: SgtNodeStuck
        expr: sgt_stuck_nodes > 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "A node is behind the leader {{ $labels.instance }} and makes no progress. sgt status names it."
      - alert: SgtUnhealthy
        expr: sgt_healthy == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot commit or read as it should. sgt status says why."
      - alert: SgtWarning
        expr: sgt_warnings > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "sgt status has a warning about {{ $labels.instance }}."
      - alert: SgtMemoryShort
        expr: sgt_memory_used_bytes > 0.9 * sgt_memory_limit_bytes and sgt_memory_limit_bytes > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot keep its memory well below its limit, and may be killed. Raise --memory."
  - name: sgt-disks
    rules:
      - alert: SgtLogDiskSlow
        expr: quantile_over_time(0.5, sgt_log_write_seconds[5m]) > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Most writes to the log of {{ $labels.instance }} take over 100 ms. Check its disk."
      - alert: SgtStorageProblem
        expr: sgt_storage_problems > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The storage disk of {{ $labels.instance }} is full, slow or damaged. sgt status says which."
      - alert: SgtDiskFillsUp
        expr: predict_linear(sgt_storage_free_bytes[1h], 6 * 3600) < 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "At this rate the disk of {{ $labels.instance }} is full within 6 hours. Add space or a node."
  - name: sgt-replicas
    rules:
      - alert: SgtSlotsUnserved
        expr: sgt_unserved_slots > 0 and sgt_is_leader == 1
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Some slots have no replica, so their keys cannot be read. Start the storage nodes that are down."
      - alert: SgtSlotsShort
        expr: sgt_short_slots > 0 and sgt_is_leader == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Some slots are short of replicas. Start or remove the storage node that is down."
      - alert: SgtSlotsInOneZone
        expr: sgt_single_zone_slots > 0 and sgt_is_leader == 1
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "Some slots have all their replicas in one zone. Add a node in another."
  - name: sgt-certificates
    rules:
      - alert: SgtCertificateExpiresSoon
        # The part after "or" is for nodes of 0.2.
        expr: time() > (sgt_certificate_warning_timestamp_seconds or sgt_certificate_expiry_timestamp_seconds - 30 * 86400)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The certificate of {{ $labels.instance }}, or its authority, expires soon. Renew it."
      - alert: SgtCertificateExpiresVerySoon
        # In the last tenth of the time of the warning, which is 3 days at most.
        expr: |
          sgt_certificate_expiry_timestamp_seconds - time() < (
            (sgt_certificate_expiry_timestamp_seconds - sgt_certificate_warning_timestamp_seconds) / 10
            or sgt_certificate_expiry_timestamp_seconds * 0 + 3 * 86400)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The certificate of {{ $labels.instance }}, or its authority, is about to expire. Renew it now."
  - name: sgt-transactions
    rules:
      - alert: SgtTurnsExpire
        expr: rate(sgt_turns_expired_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Retried transactions keep running out of their turns, and hold up writers. The dashboard shows their labels."
      - alert: SgtTurnWaitsLong
        expr: histogram_quantile(0.9, rate(sgt_turn_wait_seconds_bucket[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "A tenth of the retries wait over a second for a turn. The dashboard shows the contended keys."
      - alert: SgtCommitsHeld
        expr: rate(sgt_commit_held_seconds_sum[5m]) / rate(sgt_commit_held_seconds_count[5m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Commits that turns hold up wait over a second on average. Shorten the slow transactions, or lower --max-turn."
