# The starter model as an entry to the SzCORE benchmark. From the checkout's root:
#   docker build -f infra/Dockerfile -t eegflow:0.2.0 .
#   docker build -t eegflow-szcore infra/szcore
#   docker run --network none --user "$(id -u)" -v "$PWD/in:/data:ro" -v "$PWD/out:/output" \
#       -e INPUT=night.edf -e OUTPUT=night.tsv eegflow-szcore
FROM eegflow:0.2.0
COPY entry.py /opt/szcore/entry.py
# Any user can write here, so the kernels compile whoever runs the image.
ENV NUMBA_CACHE_DIR=/tmp/kernels INPUT="" OUTPUT=""
USER 1000
VOLUME ["/data", "/output"]
CMD ["python", "/opt/szcore/entry.py", "/data", "/output"]
