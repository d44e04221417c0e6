"""The deployment files against the program that they start. infra/validate adds each file's own tool."""

import inspect
import tomllib
from pathlib import Path

import pytest
import typer
import yaml

import eegflow
from eegflow.cli.app import build_app
from eegflow.options.cluster import ClusterOptions
from eegflow.options.job import ServeOptions

CHECKOUT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((CHECKOUT / "infra/compose.yaml").read_text())["services"]
CONFIG_MAP, _, DEPLOYMENT = yaml.safe_load_all((CHECKOUT / "infra/kubernetes/serve.yaml").read_text())
(CONTAINER,) = DEPLOYMENT["spec"]["template"]["spec"]["containers"]


def test_compose_publishes_on_loopback_only_and_takes_every_password_from_the_user():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    variables = [item for service in SERVICES.values() for item in service.get("environment", {}).items()]
    secret = [value for name, value in variables if any(word in name for word in ("PASSWORD", "SECRET", "AUTH"))]
    assert secret and all("_PASSWORD:?" in value for value in secret)


@pytest.mark.parametrize(
    "words", [CONTAINER["args"], *(SERVICES[name]["command"] for name in ("serve", "scheduler", "worker"))]
)
def test_the_programs_take_their_command_lines(words):
    from distributed.cli import dask_scheduler, dask_worker

    commands = {"scheduler": dask_scheduler.main, "worker": dask_worker.main}
    command = (commands if words[0] == "dask" else typer.main.get_command(build_app()).commands)[words[1]]
    parsed = command.make_context(words[1], words[2:]).params
    assert not parsed.get("preload_argv")  # where Dask puts the flags that it does not know


def test_the_examples_settings_are_valid_and_name_this_version():
    slurm = ClusterOptions.parse(tomllib.loads((CHECKOUT / "infra/slurm/eegflow.toml").read_text()))
    assert slurm.chosen_cluster().kind == "slurm"
    pods = ServeOptions.parse(tomllib.loads(CONFIG_MAP["data"]["eegflow.toml"])).chosen_cluster()
    assert pods.image == CONTAINER["image"] and pods.image.endswith(SERVICES["serve"]["image"])
    assert SERVICES["serve"]["image"] == f"eegflow:{eegflow.__version__}"


def test_prefect_yaml_deploys_every_flow_with_its_parameters():
    from eegflow import flows

    # isort: split
    from prefect.cli.deploy._models import PrefectYamlModel  # what `prefect deploy` checks the file with
    from prefect.flows import load_flow_from_entrypoint

    project = PrefectYamlModel.model_validate(yaml.safe_load((CHECKOUT / "prefect.yaml").read_text()))
    assert {deployment.entrypoint for deployment in project.deployments} == {
        f"eegflow.flows.{name}" for name in flows.__all__
    }
    for deployment in project.deployments:
        flow = load_flow_from_entrypoint(deployment.entrypoint, use_placeholder_flow=False)
        inspect.signature(flow.fn).bind(**deployment.parameters)
