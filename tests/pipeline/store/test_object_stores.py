"""Where S3, GCS and Azure differ from a disk. Each test runs Arrow's own client on loopback."""

import os
import signal
import subprocess
import sys

import pytest
from werkzeug import Response

from pipeline.store import Location, StorageError, faults, ledger
from pipeline.store.lease import hold_lease
from pipeline.store.shards import Shard
from tests.support.commands import subdiv_command
from tests.support.isolation import isolated
from tests.support.object_stores import FlakyServer, gcs_server, s3_server
from tests.support.sweeps import SMALL


def check_reads_of_a_file_that_changes(store, download):
    """With no patience, as a change is no outage."""
    location = Location(store.uri, patience=0)
    store.pattern = download
    for new in (b"longer than before", b"short", b"same size", b""):
        location.write("file", b"123456789")
        store.before = lambda new=new: location.write("file", new)
        assert location.read("file") == new
    location.write("file", b"123456789")
    store.before = lambda: location.delete("file")
    with pytest.raises(FileNotFoundError):
        location.read("file")


def check_changes_whose_answer_is_lost(store):
    location = Location(store.uri, patience=5)
    for name in ("a/moved", "a/deleted", "b/c/deleted"):
        location.write(name, b"content")
    store.pattern, store.loses_answers = r"DELETE|\?delete", True
    for change in (
        lambda: location.move("a/moved", "target"),
        lambda: location.delete("a/deleted"),
        lambda: location.delete_folder("b"),
    ):
        store.count = 1
        change()
        assert store.count == 0
    store.loses_answers = False
    location.move("a/moved", "target")
    assert (location.table_files(""), location.read("target")) == ({"target": 7}, b"content")
    with pytest.raises(StorageError, match="a/never is gone"):
        location.move("a/never", "elsewhere")


def check_that_a_new_driver_clears_the_ledger(store):
    location = Location(store.uri, patience=0)
    for repeats in ([Shard("left by the first driver", ())], []):
        with hold_lease(location, print) as lease:
            ledger.Ledger(lease).take_over(repeats)
        assert ledger.read_pending(location, {}) == repeats


def start_command(*words):
    command = [sys.executable, "-m", "pipeline.cli.main", *words]
    return subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}
    )


@isolated
def test_s3(monkeypatch):
    monkeypatch.setattr(faults, "_FIRST_PAUSE", 0.01)
    store = s3_server(monkeypatch)
    check_reads_of_a_file_that_changes(store, "GET /runs/demo/file")
    check_changes_whose_answer_is_lost(store)
    check_that_a_new_driver_clears_the_ledger(store)


@isolated
def test_gcs(monkeypatch):
    monkeypatch.setattr(faults, "_FIRST_PAUSE", 0.01)
    store = gcs_server()
    store.status = 409  # Arrow reports this one at once, and a 503 only after a pause
    check_reads_of_a_file_that_changes(store, "alt=media")
    check_changes_whose_answer_is_lost(store)
    check_that_a_new_driver_clears_the_ledger(store)

    location = Location(store.uri, patience=5)
    for name, exists in [("", True), ("missing", False)]:
        store.pattern, store.count = "prefix=", 2
        assert location.exists(name) == exists

    store.pattern, store.count = r"results/.*alt=media", 2
    words = ("sweep", *SMALL, "agents=2", "instances=3", f"output={store.uri}")
    with start_command(*words) as sweep:
        assert (sweep.wait(), store.count) == (0, 0), sweep.stderr.read()
    assert any(name.startswith("demo/results/") for name in store.objects)

    store.pattern, store.count, store.status = "", 10**6, 503
    with start_command(*words) as sweep:
        warning = sweep.stderr.readline()
        assert ("Retrying for up to" in warning, "gcloud-cpp" in warning) == (True, False)
        sweep.send_signal(signal.SIGINT)
        assert sweep.wait() == 130


@isolated
def test_a_sweep_to_azure_is_refused_before_any_write():
    empty_account = FlakyServer(
        Response(status=404, headers={"x-ms-error-code": "ContainerNotFound"})
    )
    uri = f"abfs://account@{empty_account.endpoint}/box/run?enable_tls=false&sig=hunter2"
    code, out, err = subdiv_command("sweep", *SMALL, f"output={uri}")
    assert (code, "Sweep to a folder" in err, "hunter2" in out + err) == (2, True, False)
    assert {request.split()[0] for request in empty_account.requests} == {"GET", "HEAD"}
