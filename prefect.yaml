# Deploys eegflow's flows to the work pool `eegflow`, whose workers have eegflow installed. See docs/scheduling.md.
name: eegflow
pull: [] # nothing is fetched: the flows come with the package

definitions:
  pool: &pool
    name: eegflow
    job_variables:
      env: # a run imports Prefect before eegflow, which otherwise turns the telemetry off
        DO_NOT_TRACK: "1"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
        PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
  workspace: &workspace
    workspace: "{{ $EEGFLOW_WORKSPACE }}"
  source_and_workspace: &source_and_workspace
    source: "{{ $EEGFLOW_SOURCE }}"
    workspace: "{{ $EEGFLOW_WORKSPACE }}"

deployments:
  - name: nightly
    entrypoint: eegflow.flows.update
    parameters: *source_and_workspace
    work_pool: *pool
    schedules:
      - {cron: "0 2 * * *", timezone: UTC}
    concurrency_limit: {limit: 1, collision_strategy: CANCEL_NEW} # the next run does a dropped one's work

  - name: run
    entrypoint: eegflow.flows.run
    parameters: *source_and_workspace
    work_pool: *pool

  - name: ingest
    entrypoint: eegflow.flows.ingest
    parameters: *source_and_workspace
    work_pool: *pool

  - name: extract
    entrypoint: eegflow.flows.extract
    parameters: *workspace
    work_pool: *pool

  - name: evaluate
    entrypoint: eegflow.flows.evaluate
    parameters: *workspace
    work_pool: *pool
