"""`replace` after an edit of an own algorithm."""

import shutil

import pyarrow.parquet as pq
import pytest

from pipeline.store import Location, open_run
from pipeline.store import location as locations
from pipeline.worker.task import run_task
from subdiv.engine.versions import CHECKS, PART_VERSIONS
from tests.support.commands import subdiv_command
from tests.support.sweeps import (
    TABLES,
    assert_same_rows,
    interrupted_sweep,
    refusal,
    rows,
    snapshot,
    sweep,
)

# It breaks its promise whenever an agent with a positive share gets nothing, and so has findings.
SOURCE = """
def mine(instance, shift=0):
    owner = ({first} + shift) % len(instance.values)
    return [[int(i == owner)] * len(row) for i, row in enumerate(instance.values)]
"""


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def edit(tmp_path):
    """Writes a version of the function, and gives the words that sweep it."""

    def write(first, source=SOURCE):
        (tmp_path / "mine.py").write_text(source.format(first=first))
        entry = "plugins.algorithms.mine"
        own = (f"{entry}={tmp_path}/mine.py:mine", f"{entry}.guarantee.mms=1/2")
        return (*own, "agents=2", "instances=2", "algorithms=[round_robin,mine]")

    return write


def findings(run):
    return {file.name: file.read_text() for file in run.glob("findings/*.json")}


def table_rows(run, table="results"):
    """Each row as its key and its whole content. No key may come twice."""
    stored = pq.read_table(run / table).to_pylist() if any(run.glob(f"{table}/*.parquet")) else []
    found = {(row["cell"], row["instance"], row["algorithm"]): repr(row) for row in stored}
    assert len(found) == len(stored)
    return {(*key, content) for key, content in found.items()}


def of_mine(run, table="results"):
    return {row for row in table_rows(run, table) if row[2].startswith("mine")}


def test_all_of_an_algorithms_rows_are_redone_and_the_old_ones_kept(run, tmp_path, edit, capsys):
    wide = ("agents=2,3", "instances=4", "save_instances=true")
    wide += ("algorithms=[round_robin,mine,'mine(shift=1)']",)
    sweep(run, *edit(0), *wide)
    old = shutil.copytree(run, tmp_path / "old")
    instances = snapshot(run / "instances")
    words = edit(1)
    assert "add 'replace=[mine]'" in refusal(run, capsys, *words)
    before = snapshot(run)
    assert sweep(run, *words, "replace=[mine]", "dry_run=true") == 0
    assert snapshot(run) == before

    assert sweep(run, *words, "replace=[mine]") == 1  # a narrower sweep than the run
    assert "That covers 14 rows outside this sweep" in capsys.readouterr().out
    sweep(tmp_path / "fresh", *words, *wide)
    assert_same_rows(run, tmp_path / "fresh", TABLES)
    assert findings(run) == findings(tmp_path / "fresh")
    assert snapshot(run / "instances") == instances
    summaries = [subdiv_command("status", each).out for each in (run, tmp_path / "fresh")]
    assert summaries[0].split("\n\n")[1] == summaries[1].split("\n\n")[1]

    (aside,) = run.glob("replaced/*")
    assert of_mine(aside) == of_mine(old) != of_mine(run)
    assert of_mine(aside, "allocations") == of_mine(old, "allocations")
    assert findings(aside) == findings(old) != {}
    assert subdiv_command("replay", aside, "--cell", "uniform-n3", "--instance", 3).code == 0
    assert "replace" not in (run / "config.yaml").read_text().partition("output")[0]


def test_rows_of_a_parameter_that_is_gone_are_set_aside_for_good(run, edit, capsys):
    sweep(run, *edit(0), "algorithms=[mine,'mine(shift=1)']")
    words = edit(0, SOURCE.replace(", shift=0", "").replace(" + shift", ""))
    sweep(run, *words, "replace=[mine]")
    assert "Set aside for good: 2 rows" in capsys.readouterr().out
    assert set(rows(run).algorithm) == {"mine", "round_robin"}
    assert ": complete." in subdiv_command("status", run).out


def test_a_kill_at_any_step_leaves_no_row_lost_doubled_or_of_mixed_versions(
    run, tmp_path, edit, monkeypatch
):
    # Files of three kinds: with both algorithms, with the replaced one alone, and without it.
    sweep(run, *edit(0), "instances=1", "save_instances=true")
    sweep(run, *edit(0), "algorithms=round_robin", "save_instances=true")
    sweep(run, *edit(0), "save_instances=true")
    old = shutil.copytree(run, tmp_path / "old")
    words = (*edit(1), "save_instances=true")
    kills = {}

    def copying_first(step):
        def wrapped(*arguments):
            files = (f for f in run.rglob("[!.]*") if f.is_file() and "leases" not in f.parts)
            state = frozenset((file, file.stat().st_ino) for file in files)
            if state not in kills:
                dead = shutil.ignore_patterns("leases")
                kills[state] = shutil.copytree(run, tmp_path / f"kill{len(kills)}", ignore=dead)
            return step(*arguments)

        return wrapped

    with monkeypatch.context() as patch:
        # Every change of the folder passes through one of these two.
        patch.setattr(Location, "_changing", copying_first(Location._changing))
        patch.setattr(locations, "_rename", copying_first(locations._rename))
        patch.setattr("pipeline.store.lease.RENEW_SECONDS", 1e3)
        sweep(run, *words, "replace=[mine]")
    assert len(kills) > 20

    others = table_rows(old) - of_mine(old)
    final = {table: table_rows(run, table) for table in ("results", "allocations")}
    assert others
    assert all(final.values())
    versions = {table: (of_mine(old, table), of_mine(run, table)) for table in final}
    for number, killed in enumerate(kills.values()):
        present = {table: of_mine(killed, table) for table in versions}
        assert table_rows(killed) - present["results"] == others
        assert any(all(present[t] <= versions[t][age] for t in versions) for age in (0, 1))
        for table, (before, _) in versions.items():
            aside = set().union(*(of_mine(each, table) for each in killed.glob("replaced/*")))
            assert before <= present[table] | aside

        # Once a replacement has begun, it goes on with or without the key.
        has_begun = (killed / "state/replacing.json").exists()
        assert sweep(killed, *words, *["replace=[mine]"] * (number % 2 or not has_begun)) == 1
        assert {table: table_rows(killed, table) for table in final} == final
        assert findings(killed) == findings(run)
        assert not open_run(killed).damaged_files()
        assert of_mine(min(killed.glob("replaced/*"))) == versions["results"][0]
        assert not (killed / "state/replacing.json").exists()


def test_a_repeated_replace_resumes_and_stragglers_bring_back_no_old_row(
    run, tmp_path, monkeypatch, capsys
):
    words = ("instances=600", "algorithms=round_robin")
    stragglers = interrupted_sweep(run, monkeypatch, *words)
    interrupted_sweep(run, monkeypatch, *words, "replace=[round_robin]")
    kept = snapshot(run / "results")
    for task in stragglers:
        assert not run_task(task).is_stored
    assert sweep(run, *words, "replace=[round_robin]") == 0
    assert kept.items() < snapshot(run / "results").items()
    assert len(rows(run)) == 1200
    capsys.readouterr()
    assert sweep(run, *words, "replace=[round_robin]") == 0
    assert "Replacing round_robin: its old rows (1,200)" in capsys.readouterr().out


@pytest.mark.parametrize("change", ["metric", "metrics", "checks", "code"])
def test_an_unfinished_replacement_starts_over_if_its_new_rows_are_outdated(
    run, tmp_path, monkeypatch, change
):
    """Or else the refusal would advise the very key that was given."""
    words = ("instances=3", "algorithms=round_robin", "replace=[round_robin]")
    if change == "metric":
        (tmp_path / "mine.py").write_text("def size(instance, allocation):\n    return 1")
        words += (f"plugins.metrics.size={tmp_path}/mine.py:size",)
    with monkeypatch.context() as killed:  # just before it deletes its note
        killed.setattr("pipeline.driver.sweep.missing_rows", lambda *_: 1)
        sweep(run, *words)
    before = snapshot(run / "results")
    if change == "metric":
        (tmp_path / "mine.py").write_text("def size(instance, allocation):\n    return 2")
    elif change == "metrics":
        words += ("metrics=[seconds]",)
    elif change == "checks":
        monkeypatch.setitem(PART_VERSIONS, CHECKS, 99)
    else:
        monkeypatch.setattr("pipeline.driver.compatibility.code_digest", lambda: "edited")
    assert sweep(run, *words) == 0
    assert not before.keys() & snapshot(run / "results").keys()
    assert len(rows(run)) == len(rows(*run.glob("replaced/*"))) == 6


def test_a_file_with_bad_pages_does_not_stop_a_replacement(run, tmp_path):
    sweep(run, "instances=20")
    with min(run.glob("results/*")).open("r+b") as file:
        file.seek(4)
        file.write(b"\xff" * 200)
    assert sweep(run, "instances=20", "replace=[mms_half]") == 0
    sweep(tmp_path / "fresh", "instances=20")
    assert_same_rows(run, tmp_path / "fresh")
    assert len(list(run.glob("damaged/*"))) == 1
