"""Runs that other code wrote. tests/pipeline/store/format_1 is one by subdiv 0.1."""

import dataclasses
import json
import shutil
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import pipeline
from pipeline.driver import compatibility, recheck
from pipeline.driver import sweep as driver
from pipeline.generate import DISTRIBUTIONS
from pipeline.store import open_run
from pipeline.store.schema import RESULTS
from subdiv._version import __version__
from subdiv.engine import study
from subdiv.engine.registry import ALGORITHMS
from subdiv.engine.versions import CHECKS, PARETO, PART_VERSIONS, SHARES
from tests.support.commands import subdiv_command
from tests.support.sweeps import assert_same_rows, refusal, rows, snapshot, sweep

RELEASED = Path(__file__).parents[1] / "store/format_1"
FEW = ("instances=20", "agents=2")


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def edit_code(monkeypatch):
    def edit():
        for module in compatibility, recheck:
            monkeypatch.setattr(module, "code_digest", lambda: "edited")

    return edit


def edit_records(run, edit):
    manifest = json.loads((run / "manifest.json").read_text())
    edit(manifest["code"])
    (run / "manifest.json").write_text(json.dumps(manifest))


def as_of_0_1(run):
    """Leave the records with neither versions nor digests of data, as subdiv 0.1 may have."""
    edit_records(run, lambda code: code.update({part: {"a module": "0"} for part in code}))


def test_a_released_run_extends_to_the_same_rows_unless_its_function_changed(run, tmp_path, capsys):
    shutil.copytree(RELEASED, run)
    source = open_run(run).manifest.plugins["algorithms"]["greedy"]["bundle"]["files"]["mine.py"]
    file, entry = tmp_path / "mine.py", "plugins.algorithms.greedy"
    words = ("agents=2", "goods=3", "divisible=0,0.5", "instances=5", "save_instances=true")
    words += (f"{entry}={file}:greedy", f"{entry}.guarantee.mms=1/2", "algorithms=mms_half,greedy")
    file.write_text(source.replace("i == 0", "i == 1"))
    assert "'replace=[greedy]'" in refusal(run, capsys, *words)
    file.write_text(f"# A comment changes nothing.\n{source}")
    assert sweep(run, *words) == sweep(tmp_path / "fresh", *words) == 1  # greedy is not 1/2-MMS
    output = capsys.readouterr().out
    assert "Reusing 8 of these rows" in output
    assert "rows compared, and none differs" in output
    assert_same_rows(run, tmp_path / "fresh", ("instances", "allocations"))
    assert all(pq.read_schema(file) == RESULTS for file in run.glob("results/*"))
    pd.testing.assert_frame_equal(rows(run), rows(tmp_path / "fresh")[RESULTS.names])
    assert json.loads((run / "manifest.json").read_text())["format_version"] == 1
    cell = rows(run).cell[0]
    assert subdiv_command("replay", run, "--cell", cell, "--instance", 0).code == 0


def test_a_released_run_reads_with_todays_columns_and_takes_a_question(run, capsys):
    shutil.copytree(RELEASED, run)
    old = pipeline.open_run(run).results(["pareto_exact", "value"])
    assert len(old) == 8
    assert old.isna().all(axis=None)
    words = ("agents=2", "goods=3", "divisible=0", "instances=2", "algorithms=mms_half,count(ef1)")
    assert sweep(run, *words) == 0
    assert "older files have no column `value`" in capsys.readouterr().out
    assert sweep(run, *words, "replace=mms_half") == 0  # which rewrites the file that lacks them
    counted = pipeline.open_run(run).results("algorithm", filters=[("value", ">", 0)])
    assert counted.algorithm.tolist() == ["count(ef1)"] * 2
    assert len(pipeline.open_run(run).results()) == 10


def test_edited_code_that_gives_the_same_rows_is_checked_once(run, capsys, edit_code):
    sweep(run, *FEW)
    edit_code()
    capsys.readouterr()
    assert sweep(run, *FEW, "instances=21") == 0
    assert "40 rows compared" in capsys.readouterr().out
    assert sweep(run, *FEW, "instances=22") == 0
    assert "compared" not in capsys.readouterr().out


def test_a_new_version_number_is_announced_and_stops_no_run(run, capsys, monkeypatch, edit_code):
    sweep(run, *FEW)
    edit_code()  # the number is a part of the code
    monkeypatch.setattr(compatibility, "__version__", "99.0")
    assert sweep(run, *FEW, "instances=21") == 0
    assert f"Changed since the run began: subdiv {__version__} to 99.0" in capsys.readouterr().out
    assert len(rows(run)) == 42


def test_rows_that_arrive_before_the_lease_is_held_are_compared_too(
    run, capsys, monkeypatch, edit_code
):
    sweep(run, *FEW)
    (file,) = run.glob("results/*")
    late = file.rename(run.with_name("late"))
    edit_code()
    hold_lease = driver.hold_lease

    def after_a_straggler(*arguments):
        late.rename(file)
        return hold_lease(*arguments)

    monkeypatch.setattr(driver, "hold_lease", after_a_straggler)
    assert sweep(run, *FEW) == 0
    assert "40 rows compared" in capsys.readouterr().out


def test_a_finished_run_is_compared_once_for_each_code(run, capsys, edit_code):
    sweep(run, *FEW)
    as_of_0_1(run)
    before = snapshot(run)

    def is_compared():
        capsys.readouterr()
        assert sweep(run, *FEW) == 0
        return "rows compared" in capsys.readouterr().out

    assert [is_compared(), is_compared()] == [True, False]
    edit_code()
    assert [is_compared(), is_compared()] == [True, False]
    assert before.items() <= snapshot(run).items()


@pytest.mark.parametrize("words", [FEW, ("distribution=dirichlet", *FEW)], ids=["same", "new"])
def test_an_undeclared_change_is_found_in_the_sample(run, capsys, monkeypatch, edit_code, words):
    sweep(run, *FEW)
    edit_code()
    allocate = study.Study.allocate
    other = {"round_robin": "max_welfare"}
    monkeypatch.setattr(study.Study, "allocate", lambda self, a: allocate(self, other.get(a.id, a)))
    message = refusal(run, capsys, *words)
    assert "algorithm round_robin now gives other rows: instance" in message
    assert ("'replace=[round_robin]'" in message, "mms_half" in message) == (True, False)
    assert sweep(run, *words, "replace=[round_robin]") == 0


def test_other_instances_are_found_by_an_algorithm_outside_the_sweep(
    run, capsys, monkeypatch, edit_code
):
    sweep(run, *FEW, "algorithms=mms_half")
    edit_code()
    compute = recheck.compute

    def with_other_draws(job):
        cell = dataclasses.replace(job.cell, parameters={"low": 1, "high": 9})
        vars(cell)["id"] = job.cell.id
        instances = dataclasses.replace(job.instances, cell=cell)
        return compute(dataclasses.replace(job, instances=instances))

    monkeypatch.setattr(recheck, "compute", with_other_draws)
    assert "mms_half now gives other rows" in refusal(run, capsys, *FEW, "algorithms=round_robin")


@pytest.mark.parametrize("is_released", [False, True])
@pytest.mark.parametrize(
    ("part", "replaced"),
    [
        ("algorithm mms_half", "mms_half"),
        ("distribution uniform", "mms_half,round_robin"),
        (SHARES, "mms_half,round_robin"),
        (CHECKS, "mms_half,round_robin"),
        ("algorithm max_welfare", None),
        (PARETO, None),
    ],
)
def test_a_raised_version_is_refused_by_name_if_rows_depend_on_it(
    run, capsys, monkeypatch, part, replaced, is_released
):
    sweep(run, *FEW)
    if is_released:
        as_of_0_1(run)
    kind, _, name = part.partition(" ")
    if registry := {"algorithm": ALGORITHMS, "distribution": DISTRIBUTIONS}.get(kind):
        monkeypatch.setitem(registry, name, dataclasses.replace(registry[name], version=99))
    else:
        monkeypatch.setitem(PART_VERSIONS, part, 99)
    if replaced:
        message = refusal(run, capsys, *FEW)
        assert f"{part}: the rows are from version 1, and this subdiv has 99" in message
        assert f"'replace=[{replaced}]'" in message
        assert sweep(run, *FEW, f"replace=[{replaced}]") == 0
    assert sweep(run, *FEW, "instances=21") == 0


def test_the_pareto_solver_binds_the_rows_that_asked_for_it(run, capsys, monkeypatch):
    words = (*FEW, "instances=2", "pareto=check")
    sweep(run, *words)
    monkeypatch.setitem(PART_VERSIONS, PARETO, 99)
    assert PARETO in refusal(run, capsys, *words)


@pytest.mark.parametrize(
    "edit", [lambda code: code.pop(SHARES), lambda code: code[SHARES].pop("version")]
)
def test_a_missing_record_does_not_pass_as_unchanged(run, capsys, edit):
    sweep(run, *FEW)
    edit_records(run, edit)
    assert f"which version of {SHARES}" in refusal(run, capsys, *FEW)


@pytest.mark.parametrize("change", ["edit", "delete", "delete the only one of its size"])
def test_changed_data_is_refused_although_a_released_run_has_no_digest_of_it(
    run, tmp_path, capsys, monkeypatch, change
):
    monkeypatch.setattr(recheck, "MOST_INSTANCES", 1)
    (data := tmp_path / "data").mkdir()
    for number in range(4):
        (data / f"{number}.json").write_text(f"[[1, 2], [3, {number}]]")
    (data / "wide.json").write_text("[[1, 2, 3], [3, 4, 5]]")
    words = ("distribution=files", f"distribution.path={data}")
    sweep(run, *words)
    as_of_0_1(run)
    assert sweep(run, *words) == 0
    if change == "edit":
        (data / "3.json").write_text("[[1, 2], [3, 9]]")
    else:
        (data / ("3.json" if change == "delete" else "wide.json")).unlink()
    assert f"the data in {data} has changed" in refusal(run, capsys, *words)


def test_a_changed_own_distribution_or_metric_is_refused_in_a_released_run(run, tmp_path, capsys):
    file = tmp_path / "mine.py"
    source = (
        "def drawn(rng, agents, goods):\n    return rng.integers(1, 9, (agents, goods))\n"
        "def size(instance, allocation):\n    return 1\n"
    )
    file.write_text(source)
    words = (f"plugins.distributions.drawn={file}:drawn", f"plugins.metrics.size={file}:size")
    words += ("distribution=drawn", "instances=3", "agents=2")
    sweep(run, *words)
    as_of_0_1(run)
    assert sweep(run, *words) == 0
    file.write_text(source.replace("1, 9", "1, 8"))
    assert "your distribution drawn has changed" in refusal(run, capsys, *words)
    file.write_text(source.replace("return 1", "return 2"))
    assert "your metric size has changed" in refusal(run, capsys, *words)
    assert sweep(run, *words, "replace=[mms_half,round_robin]") == 0
    assert set(rows(run)["size"]) == {2}
