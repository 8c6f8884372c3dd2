"""Outages, damage and secrets. test_object_stores.py has the outages of real clients."""

import errno
import json
import os
import signal
import threading
import time
import types

import duckdb
import pandas as pd
import polars
import pyarrow as pa
import pytest
from pyarrow import fs

from pipeline.cli.main import main
from pipeline.driver.interrupts import catching_signals
from pipeline.store import DamagedFileError, Location, StorageError, faults, ledger, open_run
from pipeline.store.faults import patiently, without_secrets
from pipeline.store.lease import hold_lease
from pipeline.store.shards import Shard
from tests.support.commands import subdiv_command
from tests.support.object_stores import skip_pauses
from tests.support.sweeps import SMALL, assert_same_rows, rows, sweep


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def pauses(monkeypatch):
    return skip_pauses(monkeypatch)


def failing(error, times):
    left = iter(range(times))

    def action():
        if next(left, None) is not None:
            raise error
        return "done"

    return action


def test_an_outage_of_minutes_is_waited_out_with_growing_pauses_and_few_lines(pauses):
    said, action = [], failing(OSError("SLOW_DOWN"), 20)
    with faults.on_outage(said.append):
        assert patiently(action, "write", False, faults.SWEEP_PATIENCE) == "done"
    assert pauses[0] < 1 < 10 < pauses[-1] < 30
    assert sum(pauses) > 200
    assert 1 < len(said) < 12
    assert said[0] == "cannot write: SLOW_DOWN. Retrying for up to 600 s"


@pytest.mark.parametrize(
    ("error", "is_local", "is_retried"),
    [
        (OSError(errno.ESTALE, "Stale file handle"), True, True),
        (OSError(errno.ENOSPC, "No space left"), True, False),
        (OSError("AWS Error NETWORK_CONNECTION during HeadObject"), False, True),
        (OSError("AWS Error ACCESS_DENIED during PutObject"), False, False),
        (FileNotFoundError(), False, False),
        (pa.ArrowCapacityError("google::cloud::Status(RESOURCE_EXHAUSTED: ...)"), False, True),
        (pa.ArrowInvalid("google::cloud::Status(INVALID_ARGUMENT: ...)"), False, False),
        (pa.ArrowInvalid("Empty path component"), False, False),
        (ValueError("I/O operation on closed file"), False, True),
        (ValueError("I/O operation on closed file"), True, False),
    ],
)
def test_only_what_may_pass_is_retried_and_not_for_ever(pauses, error, is_local, is_retried):
    with pytest.raises(StorageError if is_retried else type(error)):
        patiently(failing(error, 10**6), "read", is_local)
    assert sum(pauses) == pytest.approx(faults.READER_PATIENCE * is_retried)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://key:se/cret@bucket/run?a=b", "s3://bucket/run?a=b"),
        ("abfs://box/run?sv=2022&sig=a%2Bb=&sp=rw", "abfs://box/run?sv=2022&sp=rw"),
        ("abfs://box/run?SIG=x", "abfs://box/run"),
        ("in 'abfs://b/r?client_secret=x&sig=y' at once", "in 'abfs://b/r' at once"),
        ("s3://b/r?X-Amz-Security-Token=x&X-Amz-Signature=y&region=z", "s3://b/r?region=z"),
        ("gs://b/r?access_token=x", "gs://b/r"),
        ("s3://bucket/run?endpoint_override=http://127.0.0.1:9000", None),
        ("abfs://box@account.dfs.core.windows.net/run?credential_kind=cli", None),
    ],
)
def test_credentials_are_kept_out_of_what_is_shown_and_stored(text, shown):
    assert without_secrets(text) == (shown or text)


def test_a_token_reaches_no_file_and_no_message(run):
    uri = f"{run.as_uri()}?sig=hunter2"
    results = [
        subdiv_command("sweep", *SMALL, "instances=2", f"output={uri}"),
        subdiv_command("sweep", *SMALL, "seed=1", f"output={uri}"),
        subdiv_command("status", uri),
        subdiv_command("status", uri.replace("run?", "none?")),
    ]
    assert [result.code for result in results] == [0, 2, 0, 2]
    stored = [file.read_bytes() for file in run.rglob("*") if file.is_file()]
    assert "hunter2" not in repr([results, stored])


@pytest.mark.parametrize("words", [("status", "run"), ("sweep", "seed=1", "--cfg")])
def test_a_complaint_about_an_argument_quotes_no_token(words, capsys):
    with pytest.raises(SystemExit):
        main([*words, "abfs://box/run?sig=hunter2"])
    assert "abfs://box/run" in (message := capsys.readouterr().err)
    assert "hunter2" not in message


def test_an_unknown_home_folder_is_a_missing_run():
    assert "does not exist" in subdiv_command("status", "~no-such-user/run").err


@pytest.mark.parametrize("is_draft", [False, True])
def test_a_signal_does_not_cut_an_upload_short(tmp_path, is_draft):
    """Like an object store under Arrow, this one keeps whatever was sent before the exception."""

    def open_output_stream(path, compression):
        sink = fs.LocalFileSystem().open_output_stream(path)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02)
        return sink

    location = Location(tmp_path)
    location.is_local = False
    location.filesystem = types.SimpleNamespace(open_output_stream=open_output_stream)
    (draft := tmp_path / "draft").write_bytes(b"whole")
    with pytest.raises(KeyboardInterrupt), catching_signals():
        location.publish(draft, "file") if is_draft else location.write("file", b"whole")
    time.sleep(0.05)
    assert (tmp_path / "file").read_bytes() == b"whole"


def test_a_token_that_subdiv_0_1_stored_is_dropped(run):
    sweep(run, "instances=2")
    manifest = json.loads((run / "manifest.json").read_text())
    for config in manifest["config"], manifest["history"][0]["config"]:
        config["output"] = "abfs://box/run?sig=hunter2"
    (run / "manifest.json").write_text(json.dumps(manifest))
    assert "hunter2" not in repr(open_run(run).manifest)


def test_pandas_polars_and_duckdb_read_a_run_while_a_file_is_being_written(run, monkeypatch):
    sweep(run, "instances=5")
    publish, counts = Location.publish, []

    def reading_first(self, draft, name):
        counts.append(len(pd.read_parquet(run / "results")))
        counts.append(len(polars.read_parquet(run / "results")))
        counts.append(len(duckdb.read_parquet(f"{run}/results/*").fetchall()))
        publish(self, draft, name)

    monkeypatch.setattr(Location, "publish", reading_first)
    assert sweep(run, "instances=6") == 0
    assert counts == [20, 20, 20]


def test_a_table_may_be_a_link_to_another_disk(run, monkeypatch):
    replace = os.replace

    def within_a_folder(source, target):
        if os.path.dirname(source) != os.path.dirname(target):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", within_a_folder)
        assert sweep(run, "instances=5") == 0
    assert (len(rows(run)), list(run.rglob("*.tmp"))) == (20, [])


@pytest.mark.parametrize("table", ["results", "instances"])
def test_verify_finds_a_flipped_bit_and_the_next_sweep_redoes_the_rows(run, tmp_path, table):
    words = ("instances=200", "agents=2", "save_instances=true")
    sweep(run, *words)
    sweep(tmp_path / "fresh", *words)
    (file,) = (run / table).iterdir()
    sound, flipped = file.read_bytes(), bytearray(file.read_bytes())
    flipped[1000] ^= 1
    file.write_bytes(flipped)
    assert subdiv_command("status", run).code == 0
    with pytest.raises(DamagedFileError, match="--verify"):
        open_run(run).read(table)
    for flags in (["--verify"], []):
        code, out, _ = subdiv_command("status", run, *flags)
        assert (code, f"Damaged: {file} has pages" in out) == (1, True)

    file.write_bytes(sound)
    assert subdiv_command("status", run, "--verify").code == subdiv_command("status", run).code == 0
    file.write_bytes(flipped)
    subdiv_command("status", run, "--verify")
    assert sweep(run, *words) == 0
    assert_same_rows(run, tmp_path / "fresh", ("results", "instances"))
    assert subdiv_command("status", run, "--verify").code == 0


def test_the_ledger_writes_no_name_twice_and_stays_small(run, monkeypatch):
    monkeypatch.setattr(ledger, "_RECORDS_IN_A_FOLDER", 3)
    location, written = Location(run), []
    with hold_lease(location, print) as lease:
        write = location.write
        monkeypatch.setattr(
            location, "write", lambda *file: written.append(file[0]) or write(*file)
        )
        book, shards = ledger.Ledger(lease), [Shard(str(number), ()) for number in range(12)]
        for number, shard in enumerate(shards):
            book.record([shard])
            assert {shards[0], shard} <= set(ledger.read_pending(location, {}))
            assert len(location.table_files("state/pending")) <= 3
            if number:
                book.settle(shard)
        book.compact()
    assert ledger.read_pending(location, {}) == shards[:1]
    records = [name for name in written if "pending" in name]
    assert len(set(records)) == len(records) == 13
