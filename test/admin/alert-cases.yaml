# For `promtool test rules`: with every fault at once, each alert fires exactly once. A drained server, a cluster
# without replicas, and errors that are few beside the cache's hits raise none. Nor do a stray wrong password, refused
# logins that are few beside the accepted ones, a lock that is held for days, or a report that takes two minutes.
rule_files: [../../config/monitoring/alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="shunt"}', values: 0x30 }
      - { series: 'shunt_cluster_has_primary{cluster="a"}', values: 0x30 }
      - { series: 'shunt_server_state{server="rival", state="conflict"}', values: 1x30 }
      - { series: 'shunt_server_up{cluster="a", server="down"}', values: 0x30 }
      - { series: 'shunt_server_up{cluster="a", server="drained"}', values: 0x30 }
      - { series: 'shunt_server_state{cluster="a", server="drained", state="draining"}', values: 1x30 }
      - { series: 'shunt_queries_total{cluster="a", reason="no_replica"}', values: 0+60x30 }
      - { series: 'shunt_queries_total{cluster="alone", reason="no_replica"}', values: 0+60x30 }
      - { series: 'shunt_server_up{cluster="alone"}', values: 1x30 }
      - { series: 'shunt_pool_timeouts_total', values: 0+1x30 }
      - { series: 'shunt_longest_held_seconds{server="a", cause="transaction"}', values: 0+60x30 }
      - { series: 'shunt_longest_held_seconds{server="a", cause="statement"}', values: 120x30 }
      - { series: 'shunt_longest_held_seconds{server="a", cause="pin"}', values: 86400+60x30 }
      - { series: 'shunt_logins_refused_total{instance="locked out", cause="server_1045"}', values: 0+10x30 }
      - { series: 'shunt_logins_total{instance="locked out"}', values: 7x30 }
      - { series: 'shunt_logins_refused_total{instance="stray", cause="wrong_password"}', values: 0x17 1x13 }
      - { series: 'shunt_logins_total{instance="stray"}', values: 7x30 }
      - { series: 'shunt_logins_refused_total{instance="busy", cause="wrong_password"}', values: 0+10x30 }
      - { series: 'shunt_logins_total{instance="busy"}', values: 0+1000x30 }
      - { series: 'shunt_errors_total{source="proxy"}', values: 0+5x30 }
      - { series: 'shunt_query_duration_seconds_count', values: 0+100x30 }
      - { series: 'shunt_errors_total{instance="cached", source="proxy"}', values: 0+5x30 }
      - { series: 'shunt_query_duration_seconds_count{instance="cached", server="a"}', values: 0+100x30 }
      - { series: 'shunt_cache_hits_total{instance="cached"}', values: 0+900x30 }
      - { series: 'shunt_branches_in_doubt', values: 1x30 }
      - { series: 'shunt_last_reload_successful', values: 0x30 }
      - { series: 'shunt_worker_restarts_total', values: 0x15 1x15 }
      - { series: 'process_cpu_seconds_total', values: 0+114x30 }
      - { series: 'shunt_workers', values: 2x30 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="ShuntDown"}', value: 1 }
          - { labels: '{alertname="ShuntNoPrimary"}', value: 1 }
          - { labels: '{alertname="ShuntTwoWritableServers"}', value: 1 }
          - { labels: '{alertname="ShuntServerUnfit"}', value: 1 }
          - { labels: '{alertname="ShuntReadsFallBackToPrimary"}', value: 1 }
          - { labels: '{alertname="ShuntPoolExhausted"}', value: 1 }
          - { labels: '{alertname="ShuntConnectionHeldLong"}', value: 1 }
          - { labels: '{alertname="ShuntLoginsRefused"}', value: 1 }
          - { labels: '{alertname="ShuntErrors"}', value: 1 }
          - { labels: '{alertname="ShuntBranchesInDoubt"}', value: 1 }
          - { labels: '{alertname="ShuntFileRejected"}', value: 1 }
          - { labels: '{alertname="ShuntWorkerDied"}', value: 1 }
          - { labels: '{alertname="ShuntCpuSaturated"}', value: 1 }
  - name: a statement that runs on fires after five minutes, and the alerts end with their causes
    interval: 1m
    input_series:
      - { series: 'shunt_longest_held_seconds{cause="statement"}', values: 0+60x9 0x10 }
      - { series: 'shunt_logins_refused_total{cause="wrong_password"}', values: 0+10x9 90x10 }
      - { series: 'shunt_logins_total', values: 0x9 0+10x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="ShuntConnectionHeldLong"}', value: 1 }
          - { labels: '{alertname="ShuntLoginsRefused"}', value: 1 }
      - expr: ALERTS
        eval_time: 16m
        exp_samples: []
