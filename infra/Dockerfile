# One image for the client, the Dask scheduler, its workers and Prefect's server. From the checkout's root:
#   docker build -f infra/Dockerfile -t eegflow:0.2.0 .
FROM python:3.11-slim-bookworm AS build
RUN pip install --no-cache-dir uv==0.13.15
ENV UV_PROJECT_ENVIRONMENT=/opt/eegflow UV_COMPILE_BYTECODE=1 UV_NO_CACHE=1 UV_PYTHON_DOWNLOADS=never
WORKDIR /source
# The libraries get a layer of their own, which outlasts a change to eegflow.
COPY pyproject.toml uv.lock ./
RUN uv sync --frozen --no-dev --extra kubernetes --no-install-project
COPY README.md LICENSE ./
COPY eegflow eegflow
COPY flows flows
RUN uv sync --frozen --no-dev --extra kubernetes --no-editable

FROM python:3.11-slim-bookworm
RUN useradd --uid 1000 --create-home eegflow
COPY --from=build /opt/eegflow /opt/eegflow
# `prefect server start` does not import eegflow, which otherwise turns the telemetry off.
ENV PATH=/opt/eegflow/bin:$PATH \
    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 \
    DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false
USER 1000
WORKDIR /home/eegflow
CMD ["eegflow", "--help"]
