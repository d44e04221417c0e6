# Nightly ingestion on one machine: Prefect on PostgreSQL, a Dask cluster and an S3 store. See docs/clusters.md.
# Compose reads the variables from infra/.env. No password has a default.
name: eegflow

x-eegflow: &eegflow
  image: eegflow:0.2.0
  pull_policy: never # `serve` builds it, and the name may be a stranger's in a registry
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-s3: &s3
  AWS_ENDPOINT_URL: http://s3:9000
  AWS_ACCESS_KEY_ID: eegflow
  AWS_SECRET_ACCESS_KEY: ${S3_PASSWORD:?set it in infra/.env}
  AWS_DEFAULT_REGION: us-east-1

x-recordings: &recordings
  type: bind
  source: ${RECORDINGS:?set it in infra/.env to the folder of recordings}
  target: /recordings
  read_only: true

services:
  postgres:
    image: postgres:17-alpine
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, prefect]
      interval: 5s
      retries: 24

  prefect:
    <<: *eegflow
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
      PREFECT_SERVER_API_AUTH_STRING: eegflow:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: http://127.0.0.1:4200
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /home/eegflow/page # the installation is read-only
      PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT: "false"
    ports: ["127.0.0.1:4200:4200"]
    networks: [default, database]
    depends_on:
      postgres: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 10s
      start_period: 3m

  s3:
    image: minio/minio:RELEASE.2025-09-07T16-13-09Z
    restart: unless-stopped
    entrypoint: [sh, -c, "mkdir -p /data/eegflow && exec minio server /data"] # the folder becomes the bucket
    environment:
      MINIO_ROOT_USER: eegflow
      MINIO_ROOT_PASSWORD: ${S3_PASSWORD:?set it in infra/.env}
      MINIO_UPDATE: "off"
      MINIO_BROWSER: "off"
    volumes: ["s3:/data"]
    ports: ["127.0.0.1:9000:9000"]
    networks: [default, dask]

  # Whoever reaches Dask can run code on it, so it publishes no port and has a network without a way out.
  scheduler:
    <<: *eegflow
    command: [dask, scheduler, --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment: {DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH: "10"} # else it keeps 1000 tasks for each worker
    networks: [dask]

  worker:
    <<: *eegflow
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 2GB,
              --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    environment: *s3
    volumes: [*recordings]
    networks: [dask]
    depends_on: [scheduler, s3]
    deploy:
      replicas: ${WORKERS:-2}

  serve:
    <<: *eegflow
    build: {context: .., dockerfile: infra/Dockerfile}
    command: [eegflow, serve, /recordings, "s3://eegflow/work", --scheduler, "tcp://scheduler:8786",
              --cron, "${CRON:-0 2 * * *}", --timezone, "${TIMEZONE:-UTC}"]
    environment:
      <<: *s3
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: eegflow:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_UI_URL: http://127.0.0.1:4200
    volumes: [*recordings]
    networks: [default, dask]
    depends_on:
      prefect: {condition: service_healthy}
      worker: {condition: service_started}

networks:
  dask: {internal: true}
  database: {internal: true}

volumes:
  postgres:
  s3:
