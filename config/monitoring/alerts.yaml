# Prometheus alert rules for Shunt. List this file under `rule_files`, and name the scrape job `shunt`.
groups:
  - name: shunt
    rules:
      - alert: ShuntDown
        expr: up{job="shunt"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The proxy {{ $labels.instance }} does not answer.

      - alert: ShuntNoPrimary
        expr: shunt_cluster_has_primary == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: Cluster {{ $labels.cluster }} has no primary, so writes fail.
          description: The status page says why. Shunt never promotes a server; make exactly one writable.

      - alert: ShuntTwoWritableServers
        expr: shunt_server_state{state="conflict"} == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.server }} is writable but is not the primary of {{ $labels.cluster }}.'
          description: It gets no writes from Shunt, but others can reach it. Set read_only on it.

      - alert: ShuntServerUnfit
        expr: shunt_server_up == 0 unless ignoring (state) shunt_server_state{state=~"draining|conflict"} == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.server }} of {{ $labels.cluster }} gets no statements.'
          description: It is down, frozen, lagging or not replicating. SHOW SHUNT SERVERS has the cause.

      # Not a share of shunt_reads_total: the cache's hits, and reads that always need the primary, would hide the
      # replicas' failure.
      - alert: ShuntReadsFallBackToPrimary
        expr: |
          sum by (instance, cluster) (rate(shunt_queries_total{reason=~"replica_behind|no_replica"}[5m]))
            / sum by (instance, cluster) (rate(shunt_queries_total{reason=~"read|replica_behind|no_replica"}[5m])) > 0.5
          and on (instance, cluster) count by (instance, cluster) (shunt_server_up) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The primary of {{ $labels.cluster }} serves {{ $value | humanizePercentage }} of the reads meant for replicas.
          description: The replicas are unfit, or do not catch up within read_wait.

      - alert: ShuntPoolExhausted
        expr: increase(shunt_pool_timeouts_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Statements fail while waiting for a connection to {{ $labels.server }}.
          description: SHOW SHUNT HOLDERS lists who has the connections. End that work, or raise pool.max.

      # A pin is left out: a leader may hold a named lock for as long as it lives.
      - alert: ShuntConnectionHeldLong
        expr: |
          shunt_longest_held_seconds{cause="transaction"} > 60 or shunt_longest_held_seconds{cause="statement"} > 300
        labels: { severity: warning }
        annotations:
          summary: A {{ $labels.cause }} has held a connection to {{ $labels.server }} for {{ $value | humanizeDuration }}.
          description: Its locks may stall others. SHOW SHUNT HOLDERS names the client, and KILL ends it.

      - alert: ShuntLoginsRefused
        expr: |
          sum by (instance) (increase(shunt_logins_refused_total[5m]))
            / sum by (instance) (increase(shunt_logins_refused_total[5m]) or increase(shunt_logins_total[5m])) > 0.05
          and sum by (instance) (increase(shunt_logins_refused_total[5m])) >= 5
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the logins at {{ $labels.instance }} are refused.'
          description: The cause label of shunt_logins_refused_total says why, and the log has users and addresses.

      - alert: ShuntErrors
        expr: |
          sum by (instance) (rate(shunt_errors_total{source="proxy"}[5m]))
            / sum by (instance) (rate(shunt_query_duration_seconds_count[5m]) or rate(shunt_cache_hits_total[5m])) > 0.01
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The proxy {{ $labels.instance }} itself fails more than 1% of statements.
          description: The code label of shunt_errors_total names the cause.

      - alert: ShuntBranchesInDoubt
        expr: shunt_branches_in_doubt > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Prepared transactions on {{ $labels.cluster }} hold locks and cannot be finished.
          description: Recovery needs the primary of the cluster on which each transaction began.

      - alert: ShuntFileRejected
        expr: shunt_last_reload_successful == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The file of {{ $labels.instance }} is wrong. It runs on the old settings and would not start again.
          description: shunt check lists the faults.

      - alert: ShuntWorkerDied
        expr: increase(shunt_worker_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: A worker of {{ $labels.instance }} died, and its clients lost their connections.

      - alert: ShuntCpuSaturated
        expr: rate(process_cpu_seconds_total[5m]) / shunt_workers > 0.85
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The workers of {{ $labels.instance }} are nearly out of CPU.
          description: Raise workers, or add a proxy.
