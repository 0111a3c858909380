groups:
  - name: appf-service
    rules:
      - alert: AppfDown
        expr: up{job="appf"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: AppfServerErrors
        expr: |
          sum by (instance) (rate(appf_rpc_requests_total{code=~"Internal|Unknown|Unavailable|DataLoss"}[5m]))
            / sum by (instance) (rate(appf_rpc_requests_total[5m])) > 0.01
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Over 1% of calls fail through the server's fault. Read its log.
      - alert: AppfStoreErrors
        # The window is shorter than the wait, so one error, or one burst, leaves it before this fires.
        expr: sum by (instance) (increase(appf_store_errors_total[3m])) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The store fails. Check the disk or the database.
      - alert: AppfStoreDamaged
        expr: appf_store_damaged_pages > 0
        labels: {severity: critical}
        annotations:
          summary: The store's file is damaged, and sessions or changes may be lost. Read the log, and run appf store check.
      - alert: AppfDamagedSessions
        expr: sum by (instance) (increase(appf_session_events_total{event="damaged"}[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A stored session is unreadable. Find it with appf session list.
      - alert: AppfPanics
        expr: sum by (instance) (increase(appf_panics_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A call panicked. The log has its stack.
      - alert: AppfShedding
        expr: sum by (instance, flag) (rate(appf_limit_refusals_total{flag=~"max-(queue|memory|sessions|streams|disk)"}[5m])) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "--{{ $labels.flag }} refuses calls. Raise it or add replicas."
      - alert: AppfPoolSaturated
        expr: rate(appf_pool_busy_seconds_total[5m]) / appf_pool_workers > 0.9
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The workers are over 90% busy. Add cores or loosen tolerances.
      - alert: AppfSlowUpdates
        # Prometheus keeps either a native histogram or the series of its classic buckets.
        expr: |
          (
            histogram_quantile(0.99, sum by (instance) (rate(appf_rpc_duration_seconds{rpc=~"Update|Observe"}[5m])))
              or histogram_quantile(0.99, sum by (instance, le) (rate(appf_rpc_duration_seconds_bucket{rpc=~"Update|Observe"}[5m])))
          ) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One observation in a hundred takes over a second.

  - name: appf-estimates
    rules:
      - alert: AppfTracksLost
        expr: appf_sessions_lost > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Tracks stay lost. Find them with appf session list, and reset them.
      - alert: AppfManyGated
        expr: |
          sum by (instance) (rate(appf_observations_total{status="gated"}[10m]))
            / sum by (instance) (rate(appf_observations_total{status=~"accepted|gated"}[10m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 10% of observations are gated. A sensor is faulty or its noise is understated.
      - alert: AppfEstimatesDegraded
        expr: |
          sum by (instance, warning) (rate(appf_warnings_total[10m]))
            / on (instance) group_left sum by (instance) (rate(appf_observations_total[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of estimates carry the warning {{ $labels.warning }}."
