"""Where S3, GCS and Azure differ from a disk. Each test runs Arrow's own client on loopback.

An isolated test starts an interpreter of its own, so each of them makes several checks.
"""

import os
import re
import signal
import subprocess
import sys

import pytest
from werkzeug import Response

from pipeline.store import Location, StorageError, faults, ledger, open_run
from pipeline.store.lease import hold_lease
from pipeline.store.shards import Shard
from tests.support.commands import subdiv_command
from tests.support.isolation import isolated
from tests.support.object_stores import FlakyServer, gcs_server, s3_server, skip_pauses
from tests.support.sweeps import SMALL, sweep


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


def check_a_sweep_through_answers_of_503(store, run, monkeypatch):
    words = (*SMALL, "agents=2", "instances=20")

    def during_outage(pattern, count, *command):
        store.pattern, store.count = pattern, count
        result = subdiv_command(*command)
        assert store.count < count
        assert "hunter2" not in result.out + result.err
        return result

    uploads = during_outage("(PUT|POST) .*/results/", 4, "sweep", *words, f"output={store.uri}")
    assert (uploads.code, "Retrying for up to" in uploads.out) == (0, True)
    brief = during_outage("GET .*/results/part", 4, "status", store.uri, "--verify")
    assert (brief.code, "40 of 40 rows" in brief.out, "0 damaged" in brief.out) == (0, True, True)

    monkeypatch.setenv(faults.PATIENCE_VARIABLE, "0")
    for pattern, command in [
        ("GET .*/results/part", ("status", store.uri, "--verify")),
        ("GET .*/results/part", ("sweep", *words, f"output={store.uri}")),
        ("GET .*/results/part", ("report", store.uri)),
        ("manifest.json", ("sweep", *words, f"output={store.uri}")),
        ("prefix=demo.*results", ("status", store.uri)),
    ]:
        code, out, err = during_outage(pattern, 10**6, *command)
        assert (code, "Nothing stored is lost" in err) == (1, True)
        assert not re.search("(?i)damaged|incomplete", out + err)

    store.count = 0
    assert sweep(store.uri, *words, "replace=[mms_half]") == sweep(run, *words) == 0
    key = [("instance", "ascending"), ("algorithm", "ascending")]
    there, here = (open_run(each).read("results").sort_by(key) for each in (store.uri, run))
    assert there == here


def check_that_a_sweep_to_azure_is_refused_before_any_write():
    empty_account = FlakyServer(
        Response(status=404, headers={"x-ms-error-code": "ContainerNotFound"})
    )
    uri = f"abfs://account@{empty_account.endpoint}/box/run?enable_tls=false&sig=hunter2"
    code, out, err = subdiv_command("sweep", *SMALL, f"output={uri}")
    assert (code, "Sweep to a folder" in err, "hunter2" in out + err) == (2, True, False)
    assert {request.split()[0] for request in empty_account.requests} == {"GET", "HEAD"}


def start_command(*words):
    command = [sys.executable, "-m", "pipeline.cli.main", *words]
    return subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}
    )


@isolated
def test_s3(monkeypatch, tmp_path):
    skip_pauses(monkeypatch)
    store = s3_server(monkeypatch)
    check_reads_of_a_file_that_changes(store, "GET /runs/demo/file")
    check_changes_whose_answer_is_lost(store)
    check_that_a_new_driver_clears_the_ledger(store)
    check_a_sweep_through_answers_of_503(store, tmp_path / "run", monkeypatch)


@isolated
def test_azure_and_gcs(monkeypatch):
    check_that_a_sweep_to_azure_is_refused_before_any_write()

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
    with start_command(*words) as driver:
        assert (driver.wait(), store.count) == (0, 0), driver.stderr.read()
    assert any(name.startswith("demo/results/") for name in store.objects)

    store.pattern, store.count, store.status = "", 10**6, 503
    with start_command(*words) as driver:
        warning = driver.stderr.readline()
        assert ("Retrying for up to" in warning, "gcloud-cpp" in warning) == (True, False)
        driver.send_signal(signal.SIGINT)
        assert driver.wait() == 130
