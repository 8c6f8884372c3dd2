"""Each algorithm's theorem, with the oracle as the judge."""

from fractions import Fraction

import pytest

import subdiv
from subdiv.engine.registry import ALGORITHMS
from subdiv.engine.study import Study
from subdiv.model.batch import Batch
from tests.support import oracle, samples


def nothing_is_divisible(values, divisible):
    return all(True not in opinions for opinions in opinions_on_each_good(values, divisible))


def agents_agree(values, divisible):
    return all(len(opinions) < 2 for opinions in opinions_on_each_good(values, divisible))


def opinions_on_each_good(values, divisible):
    """Whether it is divisible, according to those who value it."""
    for good in range(len(values[0])):
        rows = zip(values, divisible, strict=True)
        yield {bool(flags[good]) for row, flags in rows if oracle.whole_value(row[good])}


# Stated here again, so that weakening the registry cannot weaken these tests.
THEOREMS = {
    "mms_two_agents": {"ratio": Fraction(2, 3)},
    "mms_three_agents": {"ratio": Fraction(2, 3)},
    "mms_half": {"ratio": Fraction(1, 2)},
    "efxm_charity": {"notions": ["efxm", "non_wasteful"], "discards": 1},
    "ef1m_round_robin": {"notions": ["ef1m", "non_wasteful"]},
    "mms_polished": {"ratio": Fraction(1, 2), "notions": ["non_wasteful"]},
    "round_robin": {"notions": ["non_wasteful"]},
    "equal_split": {"notions": ["ef"]},
    "max_welfare": {"notions": ["non_wasteful"]},
    "naive_cut_and_choose": {},
    "envy_cycle": {},
    "mms_three_quarters": {"notions": ["non_wasteful"]},
    "efm_mixed": {},
    "weighted_picking": {"notions": ["non_wasteful"]},
}
LIMITED_THEOREMS = {
    "envy_cycle": (nothing_is_divisible, {"notions": ["ef1m"]}),
    "mms_three_quarters": (nothing_is_divisible, {"ratio": Fraction(3, 4)}),
    "efm_mixed": (agents_agree, {"notions": ["efm"]}),
    "weighted_picking": (nothing_is_divisible, {"notions": ["ef1m"]}),  # with equal weights
}


def assert_theorem(algorithm, values, divisible, allocation):
    theorem = THEOREMS[algorithm]
    if algorithm in LIMITED_THEOREMS and LIMITED_THEOREMS[algorithm][0](values, divisible):
        theorem = theorem | LIMITED_THEOREMS[algorithm][1]
    assert oracle.is_feasible(allocation.intervals)
    found = oracle.verdicts(values, divisible, allocation.intervals)
    assert found["mms_ratio"] is None or found["mms_ratio"] >= theorem.get("ratio", 0)
    assert all(found[notion] for notion in theorem.get("notions", []))
    assert found["discarded_goods"] <= theorem.get("discards", 0)
    for good, column in enumerate(zip(*values, strict=True)):
        if not any(map(oracle.whole_value, column)):
            assert not any(row[good] for row in allocation.shares)


def test_every_kernel_has_a_theorem():
    assert set(THEOREMS) == {name for name, entry in ALGORITHMS.items() if entry.kind == "kernel"}


@pytest.mark.parametrize("cakes", [False, True], ids=["even", "cakes"])
@pytest.mark.parametrize("algorithm", THEOREMS)
def test_theorem_holds_with_exact_cuts_and_in_whole_ticks(algorithm, cakes):
    agents = ALGORITHMS[algorithm].agents
    for values, divisible in samples.random_instances(algorithm, 70, agents, cakes):
        instance = samples.build(values, divisible)
        exact = subdiv.allocate(instance, algorithm)
        assert_theorem(algorithm, values, divisible, exact)
        outcome = Study(Batch.of(instance)).run(algorithm)
        in_ticks = outcome.allocation(0)
        if in_ticks.intervals != exact.intervals:  # or else the oracle has just judged it
            assert_theorem(algorithm, values, divisible, in_ticks)
        assert outcome.columns["guarantee_met"][0]


@pytest.mark.parametrize("algorithm", ["mms_two_agents", "mms_three_agents", "mms_half"])
def test_approximate_shares_cost_at_most_epsilon(algorithm):
    epsilon = Fraction(1, 4)
    ratios = []
    for values, divisible in samples.random_instances(5, 60, ALGORITHMS[algorithm].agents):
        allocation = subdiv.allocate(samples.build(values, divisible), algorithm, epsilon=epsilon)
        ratio = oracle.verdicts(values, divisible, allocation.intervals)["mms_ratio"]
        if ratio is not None:
            ratios.append(ratio)
    assert len(ratios) >= 30
    assert min(ratios) >= (1 - epsilon) * THEOREMS[algorithm]["ratio"]


def test_max_welfare_maximises_the_utilitarian_column():
    checked = 0
    for values, divisible in samples.random_instances(6, 60, agents=2):
        study = Study(Batch.of(samples.build(values, divisible)))
        if any(map(any, values)):
            welfare = {name: study.run(name).columns["utilitarian"][0] for name in TWO_AGENTS}
            assert welfare["max_welfare"] == pytest.approx(max(welfare.values()), rel=1e-12)
            checked += 1
    assert checked >= 50


TWO_AGENTS = [name for name in THEOREMS if ALGORITHMS[name].supports(2)]


def test_constant_densities_give_the_homogeneous_result():
    for values, divisible in samples.random_instances(7, 25, agents=2):
        flat = [
            [([v, v], [Fraction(1, 3)]) if d and v else v for v, d in zip(*row, strict=True)]
            for row in zip(values, divisible, strict=True)
        ]
        even, cakes = samples.build(values, divisible), samples.build(flat, divisible)
        assert not cakes.has_cakes
        for name in TWO_AGENTS:
            assert subdiv.allocate(cakes, name) == subdiv.allocate(even, name)
