import random

import pytest

import subdiv
from subdiv import Instance, paper
from subdiv.model.answers import Answers
from subdiv.model.batch import Batch
from subdiv.solvers import ef1m_pareto
from subdiv.solvers.budget import Budget
from subdiv.solvers.second_method import confirm_fair_is_dominated
from tests.support import optima, samples


def fair_and_optimal(instance, notion):
    answers = Answers.empty(Batch.of(instance))
    ef1m_pareto.search_fair_and_optimal(answers, 0, notion, None)
    return answers.finding()


@pytest.mark.parametrize("try_nash", [True, False])
def test_witnesses_are_ef1m_and_undominated(try_nash):
    branches = []
    for seed in range(50):
        instance = optima.small_instance(seed, cakes=seed % 2)
        finding = (
            subdiv.find_ef1m_pareto(instance) if try_nash else fair_and_optimal(instance, "ef1m")
        )
        report = subdiv.check(instance, finding.allocation)
        assert (report.feasible, report.ef1m, report.non_wasteful) == (True,) * 3, seed
        assert not optima.is_dominated(instance, finding.allocation), seed
        branches.append(finding.branch)
    assert set(branches) == ({"max_nash", "search"} if try_nash else {"search"})


def test_the_search_succeeds_where_maximum_nash_welfare_fails():
    finding = subdiv.find_ef1m_pareto(paper.example_4_11())
    assert (finding.status, finding.branch) == ("ok", "search")


def test_a_no_is_reached_and_confirmed_for_a_notion_that_has_counterexamples():
    """With EFM in the place of EF1M, Theorem 4.4 is a counterexample."""
    finding = fair_and_optimal(paper.theorem_4_4(3), "efm")
    assert (finding.status, finding.branch) == ("none_exists", "confirmed")


@pytest.mark.parametrize("quick_branches", [0, 8])
@pytest.mark.parametrize(
    "text",
    [
        "5d 3 4 3 / 4 3 3 2 / 9d 4 5 1",
        "6d 1 8 6 / 9d 7 3 3 / 2 7 6 6",
        "3d 4d 7 9 / 8 1 4 5 / 4d 4d 1 1",
    ],
)
def test_a_no_is_reached_and_confirmed_where_agents_share_goods(text, quick_branches, monkeypatch):
    """EF stands in for EF1M. These instances have EF allocations, all of them dominated."""
    monkeypatch.setattr(ef1m_pareto, "_QUICK_BRANCHES", quick_branches)
    instance = samples.instance(text)
    assert optima.is_dominated(instance, subdiv.find_non_wasteful(instance, "ef").allocation)
    finding = fair_and_optimal(instance, "ef")
    assert (finding.status, finding.branch) == ("none_exists", "confirmed")


@pytest.mark.parametrize("shared", [1, 2])
def test_neither_method_cuts_off_a_yes_where_agents_share_goods(shared, monkeypatch):
    monkeypatch.setattr(ef1m_pareto, "_QUICK_BRANCHES", 0)
    found = 0
    for seed in range(25):
        rng = random.Random(seed)
        values = [[rng.randint(1, 9) for _ in range(3)] for _ in range(3)]
        outsiders = [rng.randrange(4) for _ in range(shared)]
        divisible = [[g < shared and a != outsiders[g] for g in range(3)] for a in range(3)]
        instance = Instance(values, divisible)
        if (finding := fair_and_optimal(instance, "ef")).status == "ok":
            found += 1
            assert subdiv.check(instance, finding.allocation).ef, seed
            assert not optima.is_dominated(instance, finding.allocation), seed
            with pytest.raises(AssertionError, match="disagree"):
                confirm_fair_is_dominated(instance, "ef", "", Budget(None))
        else:
            assert finding.branch == "confirmed", seed
    assert found >= 5


def test_the_second_method_rejects_a_false_no():
    for instance in (paper.example_4_11(), Instance([[1], [1]], True)):
        with pytest.raises(AssertionError, match="disagree"):
            confirm_fair_is_dominated(instance, "ef1m", "", Budget(None))


def test_a_spent_budget_is_undecided():
    assert subdiv.find_ef1m_pareto(paper.example_4_11(), budget=2).status == "undecided"
