"""What can be checked of the image, Compose and Kubernetes without a container engine or a cluster."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import urlsplit

import kubernetes_validate
import pytest
import typer
import yaml

from bubblewatch.cli.main import build_app
from bubblewatch.engine.settings import Settings
from bubblewatch.schemas.loading import load_settings

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
KUBERNETES = DEPLOY / "kubernetes"


def read(path):
    return yaml.safe_load(path.read_text())


COMPOSE = read(DEPLOY / "compose.yml")
SERVICES = COMPOSE["services"]
KUSTOMIZATION = read(KUBERNETES / "kustomization.yaml")
RESOURCES = {
    (resource["kind"], resource["metadata"]["name"]): resource
    for file in KUSTOMIZATION["resources"]
    for resource in yaml.safe_load_all((KUBERNETES / file).read_text())
}
JOB = RESOURCES["CronJob", "bubblewatch-nightly"]["spec"]["jobTemplate"]["spec"]
PODS = {name: it["spec"]["template"] for (kind, name), it in RESOURCES.items() if kind == "Deployment"}
PODS["bubblewatch-nightly"] = JOB["template"]
INSTRUCTIONS = re.findall(r"^([A-Z]+) (.*)$", (DEPLOY / "Dockerfile").read_text().replace("\\\n", ""), re.M)
IMAGE = dict(INSTRUCTIONS)  # the last of each
IMAGE_ENVIRONMENT = dict(pair.split("=") for pair in shlex.split(IMAGE["ENV"]))
PROMETHEUS = read(DEPLOY / "prometheus" / "prometheus.yml")


@dataclass
class Container:
    arguments: list
    environment: dict
    files: dict  # from the path in the container to the one in the repository

    @property
    def settings(self):
        file = self.files[self.environment["BUBBLEWATCH_CONFIG"]]
        return load_settings(file, IMAGE_ENVIRONMENT | self.environment)


def bind_mounts(service):
    mounts = (volume.split(":") for volume in service.get("volumes", []))
    return {target: DEPLOY / source for source, target, *_ in mounts if source.startswith(".")}


def in_compose(name):
    service = SERVICES[name]
    return Container(service["command"], service["environment"], bind_mounts(service))


def in_kubernetes(name):
    pod = PODS[name]["spec"]
    (container,) = pod["containers"]
    folders = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    generated = {generator["name"]: generator["files"] for generator in KUSTOMIZATION["configMapGenerator"]}
    files = {
        f"{folders[volume['name']]}/{file}": KUBERNETES / file
        for volume in pod["volumes"]
        if "configMap" in volume
        for file in generated[volume["configMap"]["name"]]
    }
    return Container(container["args"], {it["name"]: it["value"] for it in container["env"]}, files)


def test_compose_follows_its_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    done = subprocess.run([*check, DEPLOY / "compose.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_kubernetes_resources_follow_their_schemas():
    listed = {"kustomization.yaml", *KUSTOMIZATION["resources"]}
    assert {path.name for path in KUBERNETES.glob("*.yaml")} == listed
    for resource in RESOURCES.values():
        kubernetes_validate.validate(resource, kubernetes_validate.utils.latest_version(), strict=True)


@pytest.mark.parametrize("find", [in_compose, in_kubernetes])
@pytest.mark.parametrize("name", PODS)
def test_commands_parse_and_settings_load(find, name):
    container = find(name)
    command, *flags = container.arguments[container.arguments.index("bubblewatch") + 1 :]
    typer.main.get_command(build_app([command])).commands[command].make_context(command, flags)
    assert Settings.from_dict(container.settings.engine).bars == ("1m",)


@pytest.mark.parametrize(
    ("name", "section", "job"),
    [
        ("bubblewatch-worker", "worker", "bubblewatch"),
        ("bubblewatch-desk", "serve", "bubblewatch-desk"),
        ("bubblewatch-keeper", "keeper", "bubblewatch-keeper"),
    ],
)
def test_ports_probes_and_scrape_targets_agree(name, section, job):
    (scrape,) = (it for it in PROMETHEUS["scrape_configs"] if it["job_name"] == job)
    targets = [f"{host}:{it['port']}" for it in scrape.get("dns_sd_configs", []) for host in it["names"]]
    targets += [target for it in scrape.get("static_configs", []) for target in it["targets"]]
    for find in (in_compose, in_kubernetes):
        server = getattr(find(name).settings, section)
        assert (server.host, targets) == ("0.0.0.0", [f"{name}:{server.port}"])
    assert str(server.port) in IMAGE["EXPOSE"].split()
    assert f":{server.port}/readyz" in SERVICES[name]["healthcheck"]["test"][-1]

    (container,) = PODS[name]["spec"]["containers"]
    service = RESOURCES["Service", name]["spec"]
    assert container["ports"] == [{"name": "http", "containerPort": server.port}]
    assert service["ports"] == [{"name": "http", "port": server.port, "targetPort": "http"}]
    labels = PODS[name]["metadata"]["labels"]
    assert service["selector"] == RESOURCES["Deployment", name]["spec"]["selector"]["matchLabels"] == labels
    for probe, path in {"startup": "/healthz", "liveness": "/healthz", "readiness": "/readyz"}.items():
        assert container[f"{probe}Probe"]["httpGet"] == {"path": path, "port": "http"}


def test_compose_services_find_each_other_and_their_files():
    settings = in_compose("bubblewatch-worker").settings
    assert (
        f"STACK://{settings.kafka.servers}" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    )
    assert urlsplit(settings.redis.url).hostname == "valkey"
    (alertmanager,) = PROMETHEUS["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"]
    prometheus = urlsplit(read(DEPLOY / "grafana" / "datasources.yml")["datasources"][0]["url"]).netloc
    for host, port in (alertmanager.split(":"), prometheus.split(":")):
        assert SERVICES[host]["ports"][0].endswith(f":{port}")
    assert all(path.exists() for service in SERVICES.values() for path in bind_mounts(service).values())
    dashboards = read(DEPLOY / "grafana" / "dashboards.yml")["providers"][0]["options"]["path"]
    assert f"{dashboards}/bubblewatch.json" in bind_mounts(SERVICES["grafana"])

    (secret,) = SERVICES["prometheus"]["secrets"]
    assert PROMETHEUS["scrape_configs"][1]["authorization"]["credentials_file"] == f"/run/secrets/{secret}"
    variable = COMPOSE["secrets"][secret]["environment"]
    assert in_compose("bubblewatch-desk").settings.serve.token.startswith(f"${{{variable}:?")


def test_nothing_runs_as_root_or_is_published_beyond_loopback():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert ports and all(port.startswith("127.0.0.1:") for port in ports)
    user = int(IMAGE["USER"].partition(":")[0])
    for pod in PODS.values():
        assert pod["spec"]["securityContext"]["runAsUser"] == user != 0
        assert pod["spec"]["enableServiceLinks"] is False


def test_the_image_gets_all_that_it_is_built_from():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    needed = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    needed |= {*project["project"]["license-files"], *project["tool"]["setuptools"]["package-dir"].values()}
    for copy in (text for name, text in INSTRUCTIONS if name == "COPY" and not text.startswith(("--", "."))):
        needed |= set(copy.split()[:-1])
    assert set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M)) == needed
    assert all((ROOT / path).exists() for path in needed)
    assert KUSTOMIZATION["images"][0]["newTag"] == project["project"]["version"]


def test_the_entrypoint_copies_the_caches_and_becomes_the_command(tmp_path):
    folders = {name: tmp_path / name for name in ("WARM_CACHE", "NUMBA_CACHE_DIR", "BUBBLEWATCH_CACHE_DIR")}
    assert folders.keys() <= IMAGE_ENVIRONMENT.keys()
    for part in ("numba", "bubblewatch"):
        (folders["WARM_CACHE"] / part).mkdir(parents=True)
        (folders["WARM_CACHE"] / part / "entry").write_text(f"{part} ")
    show = 'cat "$NUMBA_CACHE_DIR/entry" "$BUBBLEWATCH_CACHE_DIR/entry"; echo $$'
    for _ in ("first start", "restart"):
        command = ["sh", DEPLOY / "entrypoint.sh", "sh", "-c", show]
        with subprocess.Popen(
            command, env=os.environ | folders, stdout=subprocess.PIPE, text=True
        ) as process:
            assert process.stdout.read() == f"numba bubblewatch {process.pid}\n"


def as_cronjob(script):
    arguments = in_kubernetes("bubblewatch-nightly").arguments
    return [*arguments[: arguments.index("bubblewatch")], "sh", "-c", script]


@pytest.mark.parametrize(("code", "reported"), [(0, 0), (1, 0), (2, 2), (3, 3)])
def test_the_cronjob_fails_only_when_the_run_does(code, reported):
    assert subprocess.run(as_cronjob(f"exit {code}")).returncode == reported


def test_the_cronjob_passes_sigterm_on():
    run = "trap 'echo recorded; exit 3' TERM; echo started; for _ in $(seq 200); do sleep 0.05; done"
    with subprocess.Popen(as_cronjob(run), stdout=subprocess.PIPE, text=True) as job:
        assert job.stdout.readline() == "started\n"
        job.terminate()
        assert (job.stdout.read(), job.wait()) == ("recorded\n", 3)


@pytest.mark.parametrize(("now", "hours"), [("01:00", 1), ("02:00", 24), ("23:30", 2.5)])
def test_compose_waits_until_two_and_outlives_a_failed_run(now, hours):
    _, _, loop, name, *_ = SERVICES["bubblewatch-nightly"]["command"]
    moment = int(datetime.fromisoformat(f"2030-01-01T{now}").replace(tzinfo=UTC).timestamp())
    clock = f'date() {{ echo {moment}; }}; sleep() {{ echo "$1"; [ $((turn += 1)) -lt 2 ]; }}; turn=0; '
    script = clock + loop.replace("$$", "$")
    done = subprocess.run(
        ["sh", "-c", script, name, "sh", "-c", "echo ran; exit 3"], capture_output=True, text=True
    )
    assert done.stdout.split() == [f"{hours * 3600:.0f}", "ran", f"{hours * 3600:.0f}"]
