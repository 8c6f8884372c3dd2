"""Sweeps on real Ray nodes that die, and on an object store."""

import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import urllib.request

import psutil
from pyarrow import fs

from pipeline.backends import ClusterConfig, open_executor
from tests.support.commands import subdiv_command
from tests.support.isolation import ROOT, isolated, living, wait_until
from tests.support.processes import (
    finish,
    held_workers,
    small_sweep,
    stalling_sweep,
    start,
    start_subdiv,
    stored_rows,
    undisturbed_rows,
)
from tests.support.sweeps import TABLES, assert_same_rows, with_every_table


def start_node(*arguments, cwd, **variables):
    options = ("--num-cpus=1", "--node-ip-address=127.0.0.1", *arguments)
    return start("pipeline.execute.node", *options, cwd=cwd, **variables)


def read_until(process, words):
    seen = ""
    while words not in seen:
        line = process.stdout.readline()
        print(line, end="")
        assert line, seen
        seen += line
    return seen


@isolated
def test_a_sweep_takes_nodes_as_they_come_and_survives_the_loss_of_one(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())
    before, overrides = living(), stalling_sweep(tmp_path)
    head = start_node("--head", "address", cwd=tmp_path)
    wait_until(lambda: (tmp_path / "address").exists() or head.poll() is not None)
    address = (tmp_path / "address").read_text()
    command = ("sweep", *overrides, "cluster=existing", f"cluster.address={address}", "output=run")
    assert "token" in finish(start_subdiv(*command, cwd=tmp_path, RAY_AUTH_TOKEN="wrong"), 2)

    driver = start_subdiv(*command, cwd=tmp_path)
    read_until(driver, "Running on 1 worker")
    for package in ("subdiv", "pipeline"):
        shutil.copytree(ROOT / package, tmp_path / "other" / package)
    with (tmp_path / "other/subdiv/algorithms/round_robin.py").open("a") as file:
        file.write("EDITED = True\n")
    stale = start_node("--address", address, cwd=tmp_path, PYTHONPATH=str(tmp_path / "other"))
    doomed = start_node("--address", address, cwd=tmp_path)
    read_until(driver, "differs from the driver's in subdiv/algorithms/round_robin.py")

    def is_working(node):
        family = {child.pid for child in psutil.Process(node.pid).children(recursive=True)}
        return family & set(held_workers(tmp_path))

    wait_until(lambda: is_working(doomed))
    assert not is_working(stale)
    doomed.kill()
    read_until(driver, "A worker was lost")
    (tmp_path / "hold").unlink()
    finish(driver)
    for node in (stale, head):
        node.terminate()
        finish(node)
    wait_until(lambda: living() == before, patience=30)
    rows = stored_rows(tmp_path / "run")
    assert len(rows) == 1200
    assert rows == undisturbed_rows(overrides, tmp_path)


@isolated
def test_tasks_leave_a_node_that_another_job_takes_and_the_autoscaler_is_asked(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())
    monkeypatch.setenv("RAY_enable_autoscaler_v2", "1")  # its requests are kept by the head
    monkeypatch.setattr("pipeline.backends.cluster._START_SECONDS", 1)
    monkeypatch.setattr("pipeline.backends.cluster._REQUEST_SECONDS", 0)
    head = start_node("--head", "address", cwd=tmp_path)
    wait_until(lambda: (tmp_path / "address").exists() or head.poll() is not None)
    address = (tmp_path / "address").read_text()
    # As the Slurm script starts it: it finds its own address, and ends with its input.
    other = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "pipeline.execute.node",
            f"--address={address}",
            "--num-cpus=1",
            "--until-input-ends",
        ],
        stdin=subprocess.PIPE,
    )
    with open_executor(None, ClusterConfig("existing", address), str(tmp_path)) as executor:
        import ray
        from ray.autoscaler.v2.sdk import get_cluster_status
        from ray.core.generated.autoscaler_pb2 import AutoscalingState

        def where(_=None):
            return ray.get_runtime_context().get_node_id()

        def requested():
            constraints = get_cluster_status(address).resource_demands.cluster_constraint_demand
            return sum(part.count for each in constraints for part in each.bundles_by_count)

        wait_until(lambda: executor.wait(0.1) or executor.slots == 2)
        neighbour = ray.remote(num_cpus=1)(type("Neighbour", (), {"where": where})).remote()
        taken = ray.get(neighbour.where.remote())
        tickets, done = {executor.submit(where, None) for _ in range(3)}, []
        wait_until(lambda: done.extend(executor.wait(0.1)) or len(done) == 3)
        assert {each.ticket for each in done} == tickets
        assert {each.result for each in done} == {n["NodeID"] for n in ray.nodes()} - {taken}
        assert taken[:8] in capsys.readouterr().err

        executor.expect(600, 1000)
        wait_until(lambda: executor.wait(0.1) or requested() == 40 + 1, patience=30)
        refusal = AutoscalingState(autoscaler_state_version=1)  # as an autoscaler would report it
        refusal.infeasible_cluster_resource_constraints.add().resource_requests.add(count=41)
        gcs = ray._private.worker.global_worker.gcs_client
        gcs.report_autoscaling_state(refusal.SerializeToString(), timeout_s=10)
        wait_until(lambda: executor.wait(0.1) or requested() == (2 + 41) // 2, patience=30)
    assert requested() == 0
    other.stdin.close()
    assert other.wait(60) == 0


@isolated
def test_a_killed_worker_costs_no_row(tmp_path):
    overrides = [*stalling_sweep(tmp_path), *with_every_table(tmp_path)]
    driver = start_subdiv("sweep", *overrides, "workers=1", "output=run", cwd=tmp_path)
    (worker,) = wait_until(lambda: held_workers(tmp_path))
    os.kill(worker, signal.SIGKILL)
    (tmp_path / "hold").unlink()
    output = finish(driver)
    assert "Running on 1 worker" in output
    assert "A worker was lost" in output
    undisturbed_rows(overrides, tmp_path)
    assert_same_rows(tmp_path / "run", tmp_path / "undisturbed", TABLES)


@isolated
def test_a_sweep_resumes_on_an_object_store(tmp_path, monkeypatch):
    from moto.server import ThreadedMotoServer

    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "{}:{}".format(*server.get_host_and_port())
    urllib.request.urlopen(urllib.request.Request(f"http://{endpoint}/runs", method="PUT")).close()
    uri = f"s3://runs/demo?endpoint_override={endpoint}&scheme=http&region=us-east-1"
    store, root = fs.FileSystem.from_uri(uri)

    def files():
        entries = store.get_file_info(fs.FileSelector(f"{root}/results"))
        return {entry.path: entry.mtime for entry in entries}

    first, both = ([*small_sweep(count), "algorithms=[round_robin]"] for count in (50, 80))
    finish(start_subdiv("sweep", *first, "workers=1", f"output={uri}", cwd=tmp_path))
    early = files()
    monkeypatch.chdir(tmp_path)
    assert subdiv_command("sweep", *both, "workers=0", f"output={uri}").code == 0
    assert early.items() < files().items()
    status = subdiv_command("status", uri)
    assert (status.code, "160 of 160 rows" in status.out) == (0, True)
    assert not list(tmp_path.iterdir())
    assert subdiv_command("sweep", *both, "workers=0", "output=undisturbed").code == 0
    assert stored_rows(root, store) == stored_rows(tmp_path / "undisturbed")
    server.stop()


@isolated
def test_a_port_that_is_not_rays_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        cluster = ("cluster=existing", f"cluster.address={address}", "cluster.connect_timeout=1")
        output = finish(start_subdiv("sweep", *small_sweep(1), *cluster, cwd=tmp_path), 2)
    assert f"cannot join a Ray cluster at {address}" in output
