# Prometheus rules. Scrape /metrics of every API replica under the job name "covcast".
groups:
  - name: covcast
    rules:
      - alert: CovcastDown
        expr: up{job="covcast"} == 0
        for: 2m
        annotations: {summary: The API does not answer.}
      - alert: CovcastDatabaseAway
        expr: covcast_database_up == 0
        for: 1m
        annotations: {summary: The database cannot be reached.}
      - alert: CovcastDiskFull
        expr: covcast_disk_full > 0
        annotations: {summary: "This disk is full: {{ $labels.disk }}."}
      - alert: CovcastDatabaseReadOnly
        expr: covcast_database_writable == 0 unless on (instance) covcast_disk_full{disk="database"} > 0
        for: 1m
        annotations: {summary: "The database takes no writes, as during a failover."}
      - alert: CovcastNoFittingProcess
        expr: covcast_warm_processes == 0 unless on (instance) covcast_database_writable == 0
        for: 3m
        annotations: {summary: No worker can run a job.}
      - alert: CovcastWorkerFault
        expr: covcast_worker_faults > 0 unless on (instance) covcast_database_writable == 0
        for: 2m
        annotations: {summary: "A worker cannot start a process, use its cache or do a chore. Its log says which."}
      - alert: CovcastJobWaits
        expr: covcast_queue_wait_seconds > 900
        annotations: {summary: A job has been queued for a quarter of an hour.}
      - alert: CovcastJobStaysOpen
        expr: covcast_oldest_open_job_seconds > 7200
        annotations: {summary: A job has been open for two hours.}
      - alert: CovcastRefitOverdue
        expr: covcast_refit_overdue_seconds > 900
        annotations: {summary: A scheduled refit is a quarter of an hour late.}
      - alert: CovcastScheduleEnded
        expr: covcast_schedules_ended > 0
        annotations: {summary: A model's cron expression never falls due again. Change or clear its refit.}
      - alert: CovcastRefitFailed
        expr: covcast_models_failing > 0
        annotations: {summary: A model's last fit failed. Its error says why.}
      - alert: CovcastRequestsWait
        expr: covcast_lane_requests > 20
        for: 5m
        annotations: {summary: Costly reads or uploads are piling up.}
      - alert: CovcastWrongKeys
        expr: rate(covcast_wrong_keys_total[10m]) > 0.1
        annotations: {summary: Some client keeps sending an unknown or revoked key.}
