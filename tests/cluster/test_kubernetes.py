"""The resource that eegflow asks for, held to the operator's own schema. kubernetes_api.py has a real API server."""

import json
from importlib.resources import files

import pytest
import yaml

from eegflow.options.cluster import Cluster

pytest.importorskip("dask_kubernetes")

TABLE = {
    "kind": "kubernetes",
    "image": "eegflow:test",
    "workers": 5,
    "secret": "eegflow-s3",
    "volumes": {"/recordings": "claim"},
}
DEFINITION = "operator/deployment/helm/dask-kubernetes-operator/crds/daskcluster.yaml"


def closed(schema):
    """The API server drops a misspelt key in silence; this schema refuses it."""
    if isinstance(schema, list):
        return [closed(part) for part in schema]
    if not isinstance(schema, dict):
        return schema
    shut = {"additionalProperties": False} if "properties" in schema and schema.get("type") == "object" else {}
    return shut | {key: closed(part) for key, part in schema.items()}


def test_the_resource_fits_the_operators_schema_and_holds_only_the_secrets_name(monkeypatch):
    import jsonschema

    from eegflow.cluster.kubernetes import cluster_spec

    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")
    spec = cluster_spec(Cluster.parse(TABLE))["spec"]
    definition = yaml.load((files("dask_kubernetes") / DEFINITION).read_text(), yaml.CSafeLoader)
    schema = definition["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    jsonschema.Draft4Validator(closed(schema)).validate(spec)
    (worker,) = spec["worker"]["spec"]["containers"]
    assert spec["worker"]["replicas"] == 5 and worker["envFrom"] == [{"secretRef": {"name": "eegflow-s3"}}]
    assert worker["volumeMounts"][0]["mountPath"] == "/recordings" and "hunter2" not in json.dumps(spec)
