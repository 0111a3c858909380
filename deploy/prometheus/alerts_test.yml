# Each alert must fire for the instance "bad" and stay silent for its near miss, "good".
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="appf",instance="bad"}', values: 1 0x30}
      - {series: 'up{job="appf",instance="good"}', values: 1 0 1x30}
    alert_rule_test:
      - alertname: AppfDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical, job: appf}
            exp_annotations: {summary: "bad does not answer."}

  - interval: 1m
    input_series:
      - {series: 'appf_rpc_requests_total{code="OK",instance="bad"}', values: 0+100x30}
      - {series: 'appf_rpc_requests_total{code="Internal",instance="bad"}', values: 0+2x30}
      - {series: 'appf_rpc_requests_total{code="OK",instance="good"}', values: 0+100x30}
      - {series: 'appf_rpc_requests_total{code="Internal",instance="good"}', values: 0x30}
      - {series: 'appf_rpc_requests_total{code="InvalidArgument",instance="good"}', values: 0+50x30}
    alert_rule_test:
      - alertname: AppfServerErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "Over 1% of calls fail through the server's fault. Read its log."}

  - interval: 1m
    input_series:
      - {series: 'appf_store_errors_total{operation="put",instance="bad"}', values: 0+1x30}
      - {series: 'appf_store_errors_total{operation="put",instance="good"}', values: 0x5 1x10 20 40x15}
    alert_rule_test:
      - alertname: AppfStoreErrors
        eval_time: 6m
        exp_alerts: &store_fails
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "The store fails. Check the disk or the database."}
      # The near miss has one error at 6m, and a burst at 17m and 18m.
      - {alertname: AppfStoreErrors, eval_time: 8m, exp_alerts: *store_fails}
      - {alertname: AppfStoreErrors, eval_time: 9m, exp_alerts: *store_fails}
      - {alertname: AppfStoreErrors, eval_time: 10m, exp_alerts: *store_fails}
      - {alertname: AppfStoreErrors, eval_time: 11m, exp_alerts: *store_fails}
      - {alertname: AppfStoreErrors, eval_time: 20m, exp_alerts: *store_fails}
      - {alertname: AppfStoreErrors, eval_time: 21m, exp_alerts: *store_fails}
      - {alertname: AppfStoreErrors, eval_time: 22m, exp_alerts: *store_fails}
      - {alertname: AppfStoreErrors, eval_time: 23m, exp_alerts: *store_fails}

  - interval: 1m
    input_series:
      - {series: 'appf_store_damaged_pages{instance="bad"}', values: 1x30}
      - {series: 'appf_store_damaged_pages{instance="good"}', values: 0x30}
    alert_rule_test:
      - alertname: AppfStoreDamaged
        eval_time: 1m
        exp_alerts:
          - exp_labels: {instance: bad, severity: critical}
            exp_annotations: {summary: "The store's file is damaged, and sessions or changes may be lost. Read the log, and run appf store check."}

  - interval: 1m
    input_series:
      - {series: 'appf_session_events_total{event="damaged",instance="bad"}', values: 0 1x30}
      - {series: 'appf_session_events_total{event="damaged",instance="good"}', values: 0x30}
      - {series: 'appf_session_events_total{event="created",instance="good"}', values: 0+1x30}
    alert_rule_test:
      - alertname: AppfDamagedSessions
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "A stored session is unreadable. Find it with appf session list."}

  - interval: 1m
    input_series:
      - {series: 'appf_panics_total{instance="bad"}', values: 0 1x30}
      - {series: 'appf_panics_total{instance="good"}', values: 1x30}
    alert_rule_test:
      - alertname: AppfPanics
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "A call panicked. The log has its stack."}

  - interval: 1m
    input_series:
      - {series: 'appf_limit_refusals_total{flag="max-queue",instance="bad"}', values: 0+1x30}
      - {series: 'appf_limit_refusals_total{flag="max-queue",instance="good"}', values: 0x30}
      - {series: 'appf_limit_refusals_total{flag="max-dimension",instance="good"}', values: 0+1x30}
    alert_rule_test:
      - alertname: AppfShedding
        eval_time: 15m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, flag: max-queue}
            exp_annotations: {summary: "--max-queue refuses calls. Raise it or add replicas."}

  - interval: 1m
    input_series:
      - {series: 'appf_pool_busy_seconds_total{instance="bad"}', values: 0+115x30}
      - {series: 'appf_pool_workers{instance="bad"}', values: 2x30}
      - {series: 'appf_pool_busy_seconds_total{instance="good"}', values: 0+100x30}
      - {series: 'appf_pool_workers{instance="good"}', values: 2x30}
    alert_rule_test:
      - alertname: AppfPoolSaturated
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "The workers are over 90% busy. Add cores or loosen tolerances."}

  - interval: 1m
    input_series:
      - {series: 'appf_rpc_duration_seconds_bucket{rpc="Observe",le="1",instance="bad"}', values: 0+95x30}
      - {series: 'appf_rpc_duration_seconds_bucket{rpc="Observe",le="4",instance="bad"}', values: 0+100x30}
      - {series: 'appf_rpc_duration_seconds_bucket{rpc="Observe",le="+Inf",instance="bad"}', values: 0+100x30}
      - {series: 'appf_rpc_duration_seconds_bucket{rpc="Observe",le="1",instance="good"}', values: 0+100x30}
      - {series: 'appf_rpc_duration_seconds_bucket{rpc="Observe",le="4",instance="good"}', values: 0+100x30}
      - {series: 'appf_rpc_duration_seconds_bucket{rpc="Observe",le="+Inf",instance="good"}', values: 0+100x30}
    alert_rule_test:
      - alertname: AppfSlowUpdates
        eval_time: 20m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "One observation in a hundred takes over a second."}

  - interval: 1m
    input_series:
      - {series: 'appf_sessions_lost{instance="bad"}', values: 1x30}
      - {series: 'appf_sessions_lost{instance="good"}', values: 0x7 1x30}
    alert_rule_test:
      - alertname: AppfTracksLost
        eval_time: 10m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "Tracks stay lost. Find them with appf session list, and reset them."}

  - interval: 1m
    input_series:
      - {series: 'appf_observations_total{status="accepted",instance="bad"}', values: 0+80x30}
      - {series: 'appf_observations_total{status="gated",instance="bad"}', values: 0+20x30}
      - {series: 'appf_observations_total{status="accepted",instance="good"}', values: 0+95x30}
      - {series: 'appf_observations_total{status="gated",instance="good"}', values: 0+5x30}
    alert_rule_test:
      - alertname: AppfManyGated
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning}
            exp_annotations: {summary: "Over 10% of observations are gated. A sensor is faulty or its noise is understated."}

  - interval: 1m
    input_series:
      - {series: 'appf_observations_total{status="accepted",instance="bad"}', values: 0+100x30}
      - {series: 'appf_warnings_total{warning="budget",instance="bad"}', values: 0+10x30}
      - {series: 'appf_observations_total{status="accepted",instance="good"}', values: 0+100x30}
      - {series: 'appf_warnings_total{warning="budget",instance="good"}', values: 0+1x30}
    alert_rule_test:
      - alertname: AppfEstimatesDegraded
        eval_time: 25m
        exp_alerts:
          - exp_labels: {instance: bad, severity: warning, warning: budget}
            exp_annotations: {summary: "Over 5% of estimates carry the warning budget."}
