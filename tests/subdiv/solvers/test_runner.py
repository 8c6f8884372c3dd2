"""How a search is run never changes its answer."""

from itertools import count

import numpy as np
import pytest

from subdiv import Instance
from subdiv.engine.study import Study
from subdiv.kernels.compiler import compiled
from subdiv.model.batch import Batch
from subdiv.solvers.integer_instance import IntegerInstance
from subdiv.solvers.tree_search import runner
from subdiv.solvers.tree_search.common import PAUSED
from subdiv.solvers.tree_search.nash_prices import logarithm

SOLVERS = ["best_mms", "max_nash", "exists_ef", "exists_efxm_charity", "exists_proportional"]


def drawn(rows, high, chance, agents=3, goods=7):
    rng, size = np.random.default_rng(high), (rows, agents, goods)
    return Batch(rng.integers(0, high, size), rng.random(size) < chance)


def answers(batch, name, budget=None):
    outcome = Study(batch, solver_budget=budget, pareto="check").run(name)
    columns = outcome.status, outcome.fingerprints(), outcome.columns["pareto_optimal"]
    return list(zip(*(column.tolist() for column in columns), strict=True))


@pytest.mark.parametrize("name", SOLVERS)
@pytest.mark.parametrize(("high", "budget"), [(4, None), (1000, None), (10**11, None), (1000, 15)])
def test_a_row_is_the_same_compiled_uncompiled_and_switched_midway(name, high, budget, monkeypatch):
    batch = drawn(3, high, 0.3)
    together = answers(batch, name, budget)
    monkeypatch.setattr(runner, "_UNCOMPILED_NODES_TO_PAUSE", 3)
    monkeypatch.setattr(runner, "_COMPILED_NODES_TO_PAUSE", 2)
    calls = count()
    for prefers_compiled in (lambda run: False, lambda run: next(calls) % 3 == 2):
        monkeypatch.setattr(runner.SearchRun, "_prefers_compiled", prefers_compiled)
        assert [answers(batch[row : row + 1], name, budget)[0] for row in range(3)] == together


@pytest.mark.parametrize("name", SOLVERS)
def test_rows_beyond_int64_keep_their_place_and_their_verdicts(name):
    small = drawn(4, 50, 0.3, goods=5)
    values = small.values.astype(object)
    values[1::2] *= 10**30
    mixed, plain = (Study(b).run(name) for b in (Batch(values, small.divisible), small))
    assert mixed.status.tolist() == plain.status.tolist()
    assert np.ma.filled(mixed.columns["guarantee_met"], True).all()
    for column in {"best_mms": ["mms_ratio"], "max_nash": ["nash"]}.get(name, []):
        assert mixed.columns[column] == pytest.approx(plain.columns[column])


@pytest.mark.parametrize("name", SOLVERS)
def test_a_sweep_builds_no_instance_and_no_fractions_for_ordinary_rows(name, monkeypatch):
    for kind in (Instance, IntegerInstance):
        monkeypatch.setattr(kind, "__init__", None)
    assert len(answers(drawn(40, 1000, 0.15), name)) == 40


def test_a_long_search_returns_to_python_so_that_ctrl_c_gets_through(monkeypatch):
    def interrupted(*loop):
        def call(*arguments):
            assert compiled(*loop)(*arguments) == PAUSED
            raise KeyboardInterrupt

        return call

    monkeypatch.setattr(runner, "_COMPILED_NODES_TO_PAUSE", 1000)
    monkeypatch.setattr(runner, "compiled", interrupted)
    with pytest.raises(KeyboardInterrupt):
        Study(drawn(2, 1000, 0, 10, 18)).allocate("exists_ef")


def test_the_logarithm_is_well_within_the_margin():
    for number in np.geomspace(1e-120, 1e60, 999).tolist():
        assert logarithm(number) == pytest.approx(np.log(number), rel=1e-15, abs=1e-15)
