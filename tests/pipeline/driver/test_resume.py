import shutil

import pytest

from pipeline.backends import InProcessExecutor
from pipeline.cli.main import main
from pipeline.driver import sweep as driver
from pipeline.store import open_run
from pipeline.worker.task import run_task
from tests.support.sweeps import (
    TABLES,
    assert_same_rows,
    interrupted_sweep,
    refusal,
    rows,
    snapshot,
    sweep,
)


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def assert_equals_fresh(run, *words, tables=("results",)):
    assert sweep(run.with_name("fresh"), *words) == 0
    assert_same_rows(run, run.with_name("fresh"), tables)


def test_a_rerun_computes_nothing_writes_nothing_and_sums_up_again(run, capsys, monkeypatch):
    assert sweep(run) == 0
    first, before = capsys.readouterr().out, snapshot(run)
    monkeypatch.delattr(driver, "open_executor")
    assert sweep(run, "workers=2") == 0
    again = capsys.readouterr().out
    assert "Reusing 1,200 of these rows" in again
    assert again.split("\n\n")[1] == first.split("\n\n")[1]
    assert snapshot(run) == before


@pytest.mark.parametrize(
    ("word", "reason"),
    [
        ("instances=700", "1,600 rows of further instances"),
        ("algorithms=[equal_split,mms_half,round_robin]", "600 rows of the added algorithm"),
        ("agents=2,3,4", "600 rows in new cells"),
        ("seed=0,1", "1,200 rows in new cells"),
        ("distribution.high=1000,10", "1,200 rows in new cells"),
    ],
)
def test_a_wider_sweep_adds_only_what_is_missing(run, word, reason, capsys):
    sweep(run)
    before = snapshot(run / "results")
    assert sweep(run, word) == 0
    assert reason in capsys.readouterr().out
    assert before.items() < snapshot(run / "results").items()
    assert_equals_fresh(run, word)


def test_rows_outside_a_later_sweep_stay(run, capsys):
    sweep(run)
    assert sweep(run, "agents=3,4", "instances=100", "algorithms=mms_half") == 0
    assert "1,100 older rows" in capsys.readouterr().out
    assert len(rows(run)) == 1300
    assert sum(planned.rows for planned in open_run(run).planned.values()) == 1300


def test_saving_instances_later_fills_in_each_table_once(run):
    sweep(run, "instances=100", "algorithms=mms_half")
    sweep(run, "instances=50", "algorithms=round_robin", "save_instances=true")
    assert sweep(run, "save_instances=true") == 0
    assert_equals_fresh(run, "save_instances=true", tables=TABLES)


DAMAGE = {
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-100]),
    "emptied": lambda file: file.write_bytes(b""),
    "garbled": lambda file: file.write_bytes(
        file.read_bytes()[:-3000] + b"\xff" * 2992 + file.read_bytes()[-8:]
    ),
    "deleted": lambda file: file.unlink(),
    "copied": lambda file: shutil.copy(file, file.with_stem(f"{file.stem} copy")),
}


@pytest.mark.parametrize(
    ("damage", "table"), [*((name, "results") for name in DAMAGE), ("truncated", "instances")]
)
def test_a_damaged_shard_is_found_and_redone(run, damage, table, capsys):
    sweep(run, "save_instances=true")
    DAMAGE[damage](min((run / table).iterdir()))
    is_visible = damage != "deleted"
    assert len(open_run(run).damaged_files()) == is_visible
    assert main(["status", str(run)]) == is_visible
    assert ("Damaged" if is_visible else "incomplete") in capsys.readouterr().out
    assert sweep(run, "save_instances=true") == 0
    assert len(list(run.glob("damaged/*"))) == is_visible
    assert_equals_fresh(run, "save_instances=true", tables=TABLES)


@pytest.mark.parametrize("moment", ["before", "during", "after"])
@pytest.mark.parametrize("between", [(), ("instances=260", "algorithms=mms_half")])
def test_workers_of_a_dead_driver_never_double_a_row(run, monkeypatch, moment, between):
    words = ("instances=600", "save_instances=true")
    stragglers = interrupted_sweep(run, monkeypatch, *words)
    wait = InProcessExecutor.wait

    def straggle():
        while stragglers:
            run_task(stragglers.pop())
            rows(run)

    if moment == "before":
        straggle()
    if moment == "during":
        monkeypatch.setattr(InProcessExecutor, "wait", lambda *args: straggle() or wait(*args))
    assert sweep(run, *words, *between) == 0
    assert sweep(run, *words) == 0
    straggle()
    assert not open_run(run).damaged_files()
    assert_equals_fresh(run, *words, tables=TABLES)


@pytest.mark.parametrize(
    ("word", "difference", "remedy"),
    [
        ("seed=1", "seed was 0 and is now 1", "seed=0,1"),
        ("epsilon=0.1", "epsilon was 0.0 and is now 0.1", "epsilon=0.0,0.1"),
        ("node_budget=5", "node_budget was null and is now 5", "node_budget=null,5"),
        ("distribution.high=9", "of uniform was 1000 and is now 9", "distribution.high=1000,9"),
    ],
)
def test_a_replaced_setting_is_refused_with_a_remedy(run, capsys, word, difference, remedy):
    sweep(run, "instances=5")
    message = refusal(run, capsys, word)
    assert difference in message
    assert remedy in message
    assert sweep(run, "instances=5", remedy) == 0


def test_changed_data_is_refused(run, capsys, tmp_path):
    data = tmp_path / "estate.json"
    words = ("distribution=files", f"distribution.path={data}")
    data.write_text('{"values": [[1, 2], [3, 4]]}')
    assert sweep(run, *words) == 0
    data.write_text('{"values": [[1, 2], [3, 5]]}')
    assert f"the data in {data}" in refusal(run, capsys, *words)


def test_data_that_changes_during_a_sweep_stops_it(run, capsys, tmp_path, monkeypatch):
    data = tmp_path / "estate.json"
    data.write_text('{"values": [[1, 2], [3, 4]]}')
    monkeypatch.setattr(driver, "load_loops", lambda _: data.write_text("[[1, 2], [3, 50]]"))
    assert sweep(run, "distribution=files", f"distribution.path={data}") == 2
    assert "has changed since the sweep began" in capsys.readouterr().err
    assert not open_run(run).result_files()


def test_new_figures_are_stored_although_no_row_is_missing(run, tmp_path):
    sweep(run, "instances=2")
    (tmp_path / "drawn.yaml").write_text("figures: {envy: {x: agents, y: ef}}")
    assert sweep(run, "instances=2", f"experiment={tmp_path}/drawn.yaml") == 0
    assert list(open_run(run).config["figures"]) == ["envy"]


def test_own_code_binds_a_run_only_once_it_has_rows(run, capsys, tmp_path):
    file = tmp_path / "mine.py"
    words = ("instances=3", f"plugins.algorithms.mine={file}:mine", "algorithms=mine")
    working = "def mine(instance):\n    return [[0] * len(row) for row in instance.values]\n"
    sweep(run, "instances=3")
    file.write_text("def mine(instance):\n    raise ValueError('oops')\n")
    assert sweep(run, *words, "fail_fast=true") == 1
    file.write_text(working)
    assert sweep(run, *words) == 0
    assert set(rows(run).status) == {"ok"}
    file.write_text(working.replace("[0]", "[0.0]") + "def size(instance, allocation): return 1\n")
    assert "your algorithm mine has changed" in refusal(run, capsys, *words)
    assert "metrics was []" in refusal(run, capsys, f"plugins.metrics.size={file}:size")
    assert open_run(run).manifest.plugins["algorithms"]["mine"]["bundle"]["files"] == {
        "mine.py": working
    }


def test_a_run_resumes_from_its_own_config(run, monkeypatch):
    interrupted_sweep(run, monkeypatch, "instances=600")
    assert main(["sweep", f"experiment={run}/config.yaml"]) == 0
    assert_equals_fresh(run, "instances=600")
