"""A real S3 server on loopback: MinIO where it is installed, else moto."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil

BUCKET = "eegflow"
LOOPBACK = "127.0.0.1"


def free_port(host=LOOPBACK):
    with socket.socket() as probe:
        probe.bind((host, 0))
        return probe.getsockname()[1]


@contextmanager
def s3_server(folder, host=LOOPBACK):
    """Yield the environment variables that lead to a server with one empty bucket."""
    import botocore.session
    from botocore.exceptions import ClientError

    port, key, secret = free_port(host), "eegflow-tests", secrets.token_hex(16)
    if shutil.which("minio"):
        command = ["minio", "server", "--quiet", "--address", f"{host}:{port}", str(folder)]
    else:
        command = [sys.executable, "-m", "moto.server", "-H", host, "-p", str(port)]
    own = {"MINIO_ROOT_USER": key, "MINIO_ROOT_PASSWORD": secret, "MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
    variables = {
        "AWS_ENDPOINT_URL": f"http://{host}:{port}",
        "AWS_ACCESS_KEY_ID": key,
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    server = subprocess.Popen(command, env=os.environ | own, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + 120
        while not any(c.laddr.port == port for c in psutil.Process(server.pid).net_connections()):
            assert server.poll() is None and time.monotonic() < deadline, f"{command[0]} did not start"
            time.sleep(0.1)
        s3 = botocore.session.Session().create_client(
            "s3", "us-east-1", None, False, None, variables["AWS_ENDPOINT_URL"], key, secret
        )
        while True:
            try:
                s3.create_bucket(Bucket=BUCKET)
                break
            except ClientError:  # MinIO listens before it is ready
                assert time.monotonic() < deadline
                time.sleep(0.2)
        yield variables
    finally:
        server.kill()
        server.wait()
