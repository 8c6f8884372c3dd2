"""Every row says whether its verdict is exact, and names the limit if it is not."""

import numpy as np
import pytest

import subdiv
from subdiv.engine.registry import ALGORITHMS
from subdiv.model.batch import Batch
from subdiv.shares.batch_shares import DEFAULT_PRECISION, BatchShares
from subdiv.solvers.nash import nash_rows
from subdiv.solvers.pareto import dominating_rows, improved_rows

ROWS = np.arange(3)
SOLVERS = ["leximin", "exists_mms", "exists_proportional", "exists_ef", "exists_ef1m_pareto"]
OPTIMISERS = ["best_mms", "max_nash", "pareto=check", "pareto=improve"]


@pytest.fixture(scope="module")
def ask():
    rng = np.random.default_rng(1)
    batch = Batch(rng.integers(1, 100, (3, 3, 6)), rng.random((3, 3, 6)) < 0.2)
    optimal = nash_rows(batch, ROWS, None)
    shares = BatchShares(batch, DEFAULT_PRECISION, compile=False)

    def answers_of(name, budget):
        if name == "pareto=check":
            return dominating_rows(optimal, ROWS, budget)
        if name == "pareto=improve":
            return improved_rows(optimal, ROWS, budget)
        return ALGORITHMS[name].function(shares, ROWS, budget)

    return answers_of


@pytest.mark.parametrize("name", [*OPTIMISERS, "leximin"])
def test_what_the_search_decides_is_exact(ask, name):
    assert ask(name, None).is_exact.all()


@pytest.mark.parametrize("name", OPTIMISERS)
def test_an_optimum_from_highs_is_inexact_and_names_both_limits(ask, name, without_search):
    without_search()
    answers = ask(name, 4000)
    assert (answers.is_found | answers.is_none).all()
    assert not answers.is_exact.any()
    for row in ROWS:
        assert "4,000 nodes" in answers.messages[row]
        assert "1e-08" in answers.messages[row]


def test_an_allocation_that_highs_only_proposed_is_exact(ask, without_search):
    without_search()
    answers = ask("exists_mms", 4000)
    assert (answers.branch_of(0), answers.is_exact.all()) == ("integer_program", True)


@pytest.mark.parametrize("name", [*OPTIMISERS, *SOLVERS])
def test_an_undecided_row_is_inexact_and_names_its_budget(ask, name):
    answers = ask(name, 0)
    undecided = np.flatnonzero(~answers.is_found & ~answers.is_none)
    assert len(undecided) > 0
    for row in undecided:
        assert not answers.is_exact[row]
        assert "budget of 0 nodes" in answers.messages[row]


def test_the_library_passes_on_what_a_verdict_rests_on(without_search):
    instance = subdiv.Instance([[5, 3, 1], [2, 4, 4]])
    optimum = subdiv.max_nash(instance)
    assert (optimum.exact, subdiv.max_nash(instance, budget=0).exact) == (True, False)
    without_search()
    verdict = subdiv.is_pareto_optimal(instance, optimum.allocation)
    assert (verdict.optimal, verdict.exact, "1e-08" in verdict.message) == (True, False, True)
    assert not subdiv.max_nash(instance).exact
