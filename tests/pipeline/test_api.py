import pickle
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import subdiv
from pipeline import SweepError, open_run, run_sweep
from pipeline.driver.loop import WorkLoop
from pipeline.store import Location
from subdiv.errors import InputError
from tests.support.sweeps import rows, sweep

KEYS = {
    "distribution": "uniform",
    "agents": [2, 3],
    "goods": 5,
    "divisible": 0.3,
    "instances": 30,
    "algorithms": ["mms_half", "round_robin"],
    "workers": 0,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return run_sweep(**KEYS, output=tmp_path_factory.mktemp("api"), quiet=True)


def fails_with_three(instance):
    if len(instance.agents) == 3:
        raise ValueError("oops")
    return [[1] * 5, [0] * 5]


def test_the_names_load_on_first_use():
    code = (
        "import pipeline, sys; assert 'pyarrow' not in sys.modules and 'open_run' in dir(pipeline)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_rows_are_those_of_the_command(run, tmp_path):
    sweep(tmp_path, "instances=30")
    pd.testing.assert_frame_equal(run.results(), rows(tmp_path), check_exact=True)
    assert repr(run).endswith("120 rows in 2 cells; algorithms: mms_half, round_robin>")
    assert "<th>round_robin</th><td>60</td>" in run._repr_html_()


@pytest.mark.parametrize(
    ("given", "query"),
    [
        (
            {"algorithm": "mms_half", "agents": np.int64(3)},
            "algorithm == 'mms_half' and agents == 3",
        ),
        ({"instance": range(3), "divisible": 0.3}, "instance < 3"),
        ({"filters": [("mms_ratio", "<", 0.9)], "ef": False}, "mms_ratio < 0.9 and not ef"),
        ({"filters": iter([("instance", "<", 2)])}, "instance < 2"),
        ({"agents": 9}, "agents == 9"),
    ],
)
def test_results_picks_columns_and_rows(run, given, query):
    columns = ["nash", "node_budget"]
    expected = run.results().query(query)[columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(run.results(columns, **given), expected)
    assert len(expected) or given == {"agents": 9}


def test_results_opens_only_files_that_may_hold_the_rows(tmp_path, monkeypatch):
    for agents in 2, 3:
        run = run_sweep(**KEYS | {"agents": agents}, output=tmp_path)
    assert len(run.results()) == 120
    opened, read = [], Location.read_parquet
    monkeypatch.setattr(Location, "read_parquet", lambda *a: opened.append(a[1]) or read(*a))
    assert (len(run.results(agents=3)), len(opened)) == (60, 1)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"columns": ["mms_ration"]}, "Did you mean mms_ratio"),
        ({"agent": 3}, "Did you mean agents"),
        ({"algorithm": "mms_halve"}, "Did you mean mms_half"),
        ({"filters": [("agents", "<", "many")]}, "cannot filter"),
        ({"filters": [("agents", "~", 3)]}, "cannot filter"),
        ({"filters": ("agents", "<", 3)}, "a list of conditions"),
    ],
)
def test_a_wrong_name_or_condition_is_refused(run, given, message):
    with pytest.raises(InputError, match=message):
        run.results(**given)


def test_a_rows_instance_and_allocation_give_its_ratio(run):
    row = run.results(algorithm="mms_half").nsmallest(1, "mms_ratio").iloc[0]
    instance = run.instance(row.cell, row.instance)
    allocation = run.allocation(run.cells[row.cell], row.instance, "mms_half")
    assert float(subdiv.check(instance, allocation).mms_ratio) == pytest.approx(row.mms_ratio)
    with pytest.raises(InputError, match="instances 0 to 29"):
        run.instance(row.cell, 30)


def test_report_takes_the_options_of_write_report(run, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.report.write_report", lambda *given, **more: (given, more))
    given, more = run.report(tmp_path, compare=["mms_half"])
    assert (open_run(given[0]).cells, given[1], more) == (
        run.cells,
        tmp_path,
        {"compare": ["mms_half"]},
    )


def test_failed_rows_raise_an_error_that_carries_the_run(tmp_path):
    with pytest.raises(SweepError, match="fails_with_three failed in 2 rows") as caught:
        run_sweep(**KEYS | {"algorithms": [fails_with_three], "instances": 2}, output=tmp_path)
    run = pickle.loads(pickle.dumps(caught.value)).run
    assert list(run.results(algorithm=fails_with_three).status) == ["ok", "ok", "error", "error"]
    assert run.allocation("uniform-n3", 0, fails_with_three) is None
    assert "failed in 2 rows" in repr(run)
    with pytest.raises(InputError, match="Did you mean agents"):
        run_sweep(agent=3)


def test_an_opened_run_follows_later_sweeps_and_warns_of_damage(tmp_path):
    run = run_sweep(**KEYS, output=tmp_path)
    run.results()
    run_sweep(**KEYS | {"instances": 31}, output=run, replace=["mms_half"])
    assert len(run.results()) == 124
    min(tmp_path.glob("results/*")).write_bytes(b"")
    with pytest.warns(UserWarning, match="Damaged files are left out"):
        assert len(run.results()) < 124


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_sweep_and_then_reaches_the_caller(tmp_path, monkeypatch, number):
    receive, handled = WorkLoop._receive, []
    monkeypatch.setattr(WorkLoop, "_receive", lambda *a: receive(*a) or signal.raise_signal(number))
    before = signal.signal(signal.SIGTERM, lambda number, _: handled.append(number))
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            run_sweep(**KEYS | {"instances": 10**6}, output=tmp_path)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert len(caught.value.run.results())
    assert handled == [signal.SIGTERM] * (number == signal.SIGTERM)
