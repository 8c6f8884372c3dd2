import dataclasses
import json
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import subdiv
from pipeline.cell import CellRange
from pipeline.store.schema import RESULTS, coded
from pipeline.worker import Job
from pipeline.worker.chunks import Pacer
from pipeline.worker.columns import assemble, text_column
from pipeline.worker.replay import read_allocation_row
from pipeline.worker.tables import key_columns, notable_rows
from subdiv.checks.guarantees import Guarantee
from subdiv.engine.registry import ALGORITHMS as REGISTRY
from tests.support.cells import RANDOM_DISTRIBUTIONS, instances, make_cell
from tests.support.jobs import ALGORITHMS, rows_of, run_job

CELLS = {
    "plain": {"divisible": 0.4, "zeros": 0.3},
    "cakes": {"divisible": 0.5, "segments": 3},
    "some huge": {"distribution": "pareto", "parameters": {"shape": 0.1}, "divisible": 0.4},
    "no goods": {"goods": 0},
}


@pytest.mark.parametrize("name", RANDOM_DISTRIBUTIONS)
def test_every_distribution_meets_every_guarantee(name):
    algorithms = ("mms_three_agents", *ALGORITHMS)
    chunks = run_job(make_cell(name, divisible=0.3, zeros=0.1), 100, algorithms=algorithms)
    rows = rows_of(chunks)
    assert [(row["instance"], row["algorithm"]) for row in rows] == [
        (index, algorithm) for index in range(100) for algorithm in algorithms
    ]
    assert {(row["status"], row["guarantee_met"], row["message"]) for row in rows} == {
        ("ok", True, "")
    }
    assert not any(chunk.notable_rows for chunk in chunks)


@pytest.mark.parametrize("settings", CELLS.values(), ids=CELLS)
def test_no_row_depends_on_chunks_ranges_or_other_algorithms(settings, monkeypatch):
    cell = make_cell(**settings)
    whole = run_job(cell, 12, save_instances=True)
    assert rows_of(run_job(cell, 12, algorithms=ALGORITHMS[1:2])) == rows_of(whole)[1::3]
    monkeypatch.setattr("pipeline.worker.chunks.TARGET_SECONDS", 0)
    split = run_job(cell, 7, save_instances=True) + run_job(cell, 12, 7, save_instances=True)
    assert [(chunk.start, chunk.stop) for chunk in split] == [(at, at + 1) for at in range(12)]
    for table in ("results", "instances", "allocations"):
        assert rows_of(split, table) == rows_of(whole, table)


@pytest.mark.parametrize("settings", CELLS.values(), ids=CELLS)
def test_rows_say_what_the_library_says_of_the_saved_allocations(settings):
    cell = make_cell(**settings)
    chunks, made = run_job(cell, 8, save_instances=True), instances(cell, 8)
    for row, saved in zip(rows_of(chunks), rows_of(chunks, "allocations"), strict=True):
        report = subdiv.check(made[row["instance"]], read_allocation_row(saved, cell))
        for name in ("ef", "efxm", "efm", "ef1m", "non_wasteful", "discarded_goods"):
            assert row[name] == getattr(report, name)
        for name in ("mms_ratio", "utilitarian", "egalitarian"):
            figure = getattr(report, name)
            assert row[name] == (None if figure is None else pytest.approx(float(figure)))


def test_a_row_carries_its_cell():
    cell = make_cell(parameters={"high": 9}, seed=2**63 - 1, epsilon=0.1, node_budget=7)
    row = rows_of(run_job(cell, 10**12 + 1, 10**12))[0]
    row["parameters"] = json.loads(row["parameters"])
    assert dataclasses.asdict(cell).items() <= row.items()
    assert (row["cell"], row["instance"]) == (cell.id, 10**12)


def test_a_missed_guarantee_is_found_with_its_instance_and_can_end_the_job(monkeypatch):
    boast = dataclasses.replace(REGISTRY["mms_half"], guarantee=Guarantee(mms=Fraction(9, 10)))
    monkeypatch.setitem(REGISTRY, "mms_half", boast)
    cell = make_cell()
    chunks = run_job(cell, 200)
    first = next(row for row in rows_of(chunks) if not row["guarantee_met"])
    found = next(finding for chunk in chunks for finding in chunk.notable_rows)
    assert (found.index, found.algorithm, found.status) == (first["instance"], "mms_half", "ok")
    assert found.message == first["message"] != ""
    assert found.instance == instances(cell, 200)[found.index]
    assert max(len(chunk.notable_rows) for chunk in chunks) == 3
    assert found.index < run_job(cell, 200, fail_fast=True)[-1].stop < 200


def test_no_algorithm_or_kind_of_finding_hides_another():
    job = Job(CellRange(make_cell(), 0, 1), ("a", "b"))
    columns = key_columns(job, 0, 200) | {"message": "", "guarantee_met": None}
    codes = np.tile([0, 1], 200)
    codes[-1] = 0
    columns["status"] = text_column(codes, ["error", "none_exists"])
    found = notable_rows(assemble(coded(RESULTS), columns, 400))
    counts = Counter((row["algorithm"], row["status"]) for row in found)
    assert counts == {("a", "error"): 3, ("b", "none_exists"): 100, ("b", "error"): 1}


def test_a_job_without_algorithms_saves_instances_only():
    chunks = run_job(make_cell(), 6, algorithms=(), save_instances=True)
    assert [row["instance"] for row in rows_of(chunks, "instances")] == list(range(6))
    assert rows_of(chunks) == rows_of(chunks, "allocations") == []


@pytest.mark.parametrize(("seconds_each", "first"), [(None, 1), (1e-5, 50), (0.01, 20), (9, 1)])
def test_an_estimate_sizes_the_first_chunk(seconds_each, first):
    assert run_job(make_cell(), 50, seconds_each=seconds_each)[0].stop == first


def test_the_pace_grows_by_steps_and_drops_at_once():
    pacer, sizes = Pacer(), []
    for seconds_each in [1e-6] * 4 + [0.02, 5]:
        pacer.record(pacer.size, pacer.size * seconds_each)
        sizes.append(pacer.size)
    assert sizes == [4, 16, 64, 256, 10, 1]
