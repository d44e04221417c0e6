"""A real Kubernetes API server must accept infra/kubernetes, and under that Role let eegflow make and delete a cluster.

There is no node and no operator, so no pod runs: eegflow must give up in time, in one line, and leave nothing behind.
Needs Linux, root, the `kubernetes` extra, and etcd, kube-apiserver, kubectl and openssl on the PATH. The servers get
namespaces of their own, which end with the script, so no other cluster is reached.

    sudo env "PATH=$PATH" .venv/bin/python -m tests.infra.kubernetes_api
"""

import json
import os
import secrets
import subprocess
from importlib.resources import files
from pathlib import Path

from tests.cluster.nodes import eegflow_command, eventually, isolated

MANIFESTS = Path(__file__).parents[2] / "infra/kubernetes"
DEFINITIONS = "operator/deployment/helm/dask-kubernetes-operator/crds"
SERVER = "https://127.0.0.1:6443"
API_SERVER = """kube-apiserver --bind-address=127.0.0.1 --advertise-address=10.77.0.1 --endpoint-reconciler-type=none
--etcd-servers=http://127.0.0.1:2379 --cert-dir=. --token-auth-file=tokens.csv --authorization-mode=RBAC
--service-account-key-file=accounts.key --service-account-signing-key-file=accounts.key --service-account-issuer=trial
--service-cluster-ip-range=10.78.0.0/24"""
TABLE = """
[cluster]
kind = "kubernetes"
image = "eegflow:trial"
secret = "eegflow-s3"
volumes = { "/recordings" = "recordings" }
wait = 15
"""


def write_kubeconfig(name, token):
    config = {
        "current-context": "trial",
        "contexts": [{"name": "trial", "context": {"cluster": "trial", "user": name, "namespace": "default"}}],
        "clusters": [{"name": "trial", "cluster": {"server": SERVER, "certificate-authority": "apiserver.crt"}}],
        "users": [{"name": name, "user": {"token": token}}],
    }
    Path(name).write_text(json.dumps({"apiVersion": "v1", "kind": "Config", **config}))


def kubectl(*words, check=True):
    command = ["kubectl", "--kubeconfig", "admin", "--cache-dir", "cache", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert not (check and done.returncode), done.stderr
    return done.stdout.strip()


def trial(scratch):
    from tests.small_corpus import write_small_corpus

    os.chdir(scratch)
    subprocess.run(["openssl", "genrsa", "-out", "accounts.key"], check=True)
    Path("tokens.csv").write_text(f"{(token := secrets.token_hex(16))},admin,admin,system:masters\n")
    write_kubeconfig("admin", token)
    for daemon in ["etcd"], API_SERVER.split():
        with open(f"{daemon[0]}.log", "w") as log:
            subprocess.Popen(daemon, stdout=log, stderr=log)
    eventually(Path("apiserver.crt").exists)
    eventually(lambda: kubectl("get", "--raw", "/readyz", check=False) == "ok")
    kubectl("create", "--filename", files("dask_kubernetes") / DEFINITIONS)
    accepted = kubectl("apply", "--validate=strict", "--output=name", "--filename", MANIFESTS).split()
    print(f"ACCEPTED   {', '.join(accepted)}", flush=True)

    def clusters():
        return kubectl("get", "daskclusters", "--output=name")

    write_kubeconfig("eegflow", kubectl("create", "token", "eegflow"))
    write_small_corpus(Path("chbmit"), files=1)
    Path("eegflow.toml").write_text(TABLE)
    run = subprocess.Popen(
        eegflow_command("ingest", "chbmit", "work", "--config", "eegflow.toml"),
        env=os.environ | {"KUBECONFIG": str(scratch / "eegflow"), "no_proxy": "*"},
        stderr=subprocess.PIPE,
        text=True,
    )
    made = eventually(lambda: clusters() or run.poll() is not None)
    said = run.communicate(timeout=300)[1]
    assert made is not True and run.returncode == 1 and not clusters(), said
    assert len(said.splitlines()) == 1 and "no scheduler ran within 15 s" in said, said
    print(f"DELETED    {made}, after: {said.strip()}", flush=True)


if __name__ == "__main__":
    isolated(trial)
