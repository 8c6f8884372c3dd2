"""`allocate`, `solve` and a sweep give the same answers, compiled or not."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import subdiv
from subdiv.algorithms import mms_polished
from subdiv.engine import study
from subdiv.engine.registry import ALGORITHMS
from subdiv.kernels.division import DEFAULT_TICKS
from subdiv.shares import runner
from tests.support.commands import subdiv_command

COUNT = 5


def random_instances(seed, agents, goods, chance):
    rng = np.random.default_rng(seed)
    size = (COUNT, agents, goods)
    return list(map(subdiv.Instance, rng.integers(0, 40, size), rng.random(size) < chance))


def from_the_library(instance, name, **options):
    try:
        return "ok", subdiv.allocate(instance, name, **options)
    except subdiv.NoAllocation as answer:
        return answer.status, None


@pytest.mark.parametrize(
    ("agents", "goods", "chance", "node_budget", "pareto"),
    [(2, 4, 0.4, None, False), (3, 7, 0, 0, False), (3, 5, 0.3, 0, True), (4, 6, 0.2, None, False)],
)
def test_allocate_solve_and_a_sweep_agree(tmp_path, agents, goods, chance, node_budget, pareto):
    instances = random_instances(goods, agents, goods, chance)
    (tmp_path / "data").mkdir()
    files = [tmp_path / "data" / f"{index}.json" for index in range(COUNT)]
    for instance, file in zip(instances, files, strict=True):
        subdiv.write_instance(instance, file)
    names = [name for name, entry in ALGORITHMS.items() if entry.supports(agents)]
    swept = subdiv_command(
        "sweep",
        "distribution=files",
        f"distribution.path={tmp_path / 'data'}",
        f"agents={agents}",
        f"goods={goods}",
        f"algorithms=[{','.join(names)}]",
        f"node_budget={'null' if node_budget is None else node_budget}",
        f"pareto={'improve' if pareto else 'skip'}",
        *("workers=0", "save_instances=true", f"output={tmp_path / 'run'}"),
    )
    assert swept.code == 0, swept.err
    results, allocations = (
        pd.read_parquet(tmp_path / "run" / table) for table in ("results", "allocations")
    )
    rows = results.merge(allocations, on=["cell", "instance", "algorithm"])
    assert len(rows) == COUNT * len(names)
    flags = ["--pareto"] * pareto + ["--node-budget", "0"] * (node_budget == 0)
    for row in rows.itertuples():
        instance, name = instances[row.instance], row.algorithm
        status, found = from_the_library(instance, name, node_budget=node_budget, pareto=pareto)
        solved = subdiv_command("solve", files[row.instance], "--json", "--algorithm", name, *flags)
        assert row.status == status == solved.json["status"], name
        if found is None:
            continue
        assert subdiv.Allocation(solved.json["shares"]).shares == found.shares, name
        assert row.branch == found.branch == solved.json["branch"], name
        is_polished = "mms_polished" in (name, found.branch)
        if chance and (is_polished or (pareto and ALGORITHMS[name].rounds_cuts)):
            # Its exact cuts are a further step of the search, and are never worse.
            exact = subdiv.check(instance, found, node_budget=node_budget).mms_ratio
            assert pareto or exact is None or exact >= row.mms_ratio - 1e-4
        elif row.held is not None:
            on_grid = np.stack(row.held) / row.ticks
            off = np.abs(np.array(found.shares, float) - on_grid).max()
            assert off <= (agents / DEFAULT_TICKS if chance else 1e-15), name


def set_compiling(monkeypatch, pays):
    for module in (study, runner, mms_polished):
        monkeypatch.setattr(module, "pays_to_compile", lambda *_, **__: pays)


@pytest.mark.parametrize("name", [n for n, e in ALGORITHMS.items() if e.kind == "kernel"])
def test_a_single_call_gives_the_same_once_it_is_compiled(monkeypatch, name):
    def answers():
        for chance in (0, 0.4):
            for instance in random_instances(1, ALGORITHMS[name].agents or 3, 7, chance):
                found = subdiv.allocate(instance, name)
                yield found, found.branch, found.steps, subdiv.check(instance, found)

    set_compiling(monkeypatch, False)
    uncompiled = list(answers())
    set_compiling(monkeypatch, True)
    assert list(answers()) == uncompiled


def test_an_allocation_keeps_its_steps_through_pickle():
    found = subdiv.allocate(subdiv.Instance([[2, 1], [1, 2]]), "round_robin")
    steps = pickle.loads(pickle.dumps(found)).steps
    assert [step.pieces for step in steps] == [{0: Fraction(1)}, {1: Fraction(1)}]
