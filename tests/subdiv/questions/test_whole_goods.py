"""The walk and z3 against enumeration, where no good has two dividers."""

import random
from collections import Counter
from fractions import Fraction
from functools import cached_property
from operator import ge

import numpy as np
import pytest
import z3

import subdiv
from subdiv.notions.catalogue import NOTIONS, Notion
from subdiv.questions import walk_runner
from tests.support import notion_oracle, oracle

SHARES = ("pmms",)  # which z3 cannot encode


@pytest.fixture(params=["walk", "z3"])
def method(request, monkeypatch):
    if request.param == "z3":
        monkeypatch.setattr(walk_runner, "MOST_GOODS", -1)
        context = z3.Context()  # which takes longer to make than these cases take to solve
        monkeypatch.setattr(z3, "Context", lambda: context)
    walk_runner.walk_for.cache_clear()
    yield request.param
    walk_runner.walk_for.cache_clear()


class Case:
    """A random instance and some notions, as own copies so that no tuned solver answers."""

    def __init__(self, rng, method, may_divide=True):
        agents, goods = rng.randint(2, 3), rng.randint(2, 4)
        unit = rng.choice([1, 1, 10**19, Fraction(1, 7)])
        self.values = [
            [rng.choice([0, 1, 2, 2, 3, 7]) * unit**agent for _ in range(goods)]
            for agent in range(agents)
        ]
        if rng.random() < 0.3:
            self.values = [[*row[:-1], 0] for row in self.values]
        dividers = [rng.randrange(3 * agents) if may_divide else -1 for _ in range(goods)]
        self.divisible = [[agent == each for each in dividers] for agent in range(agents)]
        self.instance = subdiv.Instance(self.values, self.divisible)
        self.names = [name for name in NOTIONS if method == "walk" or name not in SHARES]
        self.parameters = {"weights": tuple(range(1, agents + 1)), "goods": (0, 1), "most": 1}
        self.chosen, self.is_pareto = rng.sample(self.names, rng.randint(1, 2)), rng.random() < 0.3
        self.notions = [*map(self.copy, self.chosen), *["pareto_optimal"] * self.is_pareto]

    def given(self, name):
        return {key: v for key, v in self.parameters.items() if key in NOTIONS[name].parameters}

    def copy(self, name):
        return Notion.of(NOTIONS[name].function, f"own_{name}").with_values(self.given(name))

    def meets(self, name, shares, **more):
        pieces = oracle.pieces_of(shares)
        return notion_oracle.holds(
            name, self.values, self.divisible, pieces, **self.given(name), **more
        )

    def utilities(self, shares):
        return [
            sum(v * s for v, s in zip(*rows, strict=True) if s)
            for rows in zip(self.values, shares, strict=True)
        ]

    def levels(self, shares):
        pairs = zip(self.utilities(shares), map(sum, self.values), strict=True)
        return [Fraction(own * len(self.values)) / total for own, total in pairs if total]

    @cached_property
    def rivals(self):
        return [self.utilities(each) for each in notion_oracle.whole_allocations(self.values)]

    def is_dominated(self, shares):
        own = self.utilities(shares)
        return any(rival != own and all(map(ge, rival, own)) for rival in self.rivals)

    def fair(self, discards=0, raised=None):
        is_seen = bool({*self.chosen, raised} & {"balanced", "cap", "efx0", "non_wasteful"})
        return [
            shares
            for shares in notion_oracle.whole_allocations(self.values, discards, is_seen)
            if not (self.is_pareto and self.is_dominated(shares))
            and all(self.meets(name, shares) for name in self.chosen)
        ]


def as_lists(finding):
    return [list(row) for row in finding.allocation.shares]


def test_exists_and_count(method):
    rng, seen = random.Random(0), Counter()
    for _ in range(120):
        case = Case(rng, method)
        fair, finding = case.fair(), subdiv.exists(*case.notions)(case.instance)
        assert (finding.status, finding.branch) == ("ok" if fair else "none_exists", method)
        assert not fair or as_lists(finding) in fair
        if method == "walk":
            assert subdiv.count(*case.notions)(case.instance).value == len(fair)
        seen[finding.status, case.is_pareto] += 1
    assert len(seen) == 4


def test_exists_discards_as_few_as_it_can(method):
    rng, seen = random.Random(1), Counter()
    for _ in range(80):
        case = Case(rng, method, may_divide=False)
        fewest = next((discards for discards in range(3) if case.fair(discards)), None)
        finding = subdiv.exists(*case.notions, discards=2)(case.instance)
        assert (finding.status, finding.value) == (
            "none_exists" if fewest is None else "ok",
            fewest,
        )
        seen[fewest] += 1
    assert len(seen) == 4


def test_highest_welfare_and_its_price(method):
    rng, prices = random.Random(2), set()
    for _ in range(60):
        case = Case(rng, method)
        fair, every = case.fair(), list(notion_oracle.whole_allocations(case.values))
        for welfare, of_levels in (("utilitarian", np.mean), ("egalitarian", min)):
            best = subdiv.highest(welfare, subject_to=case.notions)(case.instance)
            price = subdiv.price(welfare, of=case.notions)(case.instance)
            assert best.status == price.status == ("ok" if fair else "none_exists")
            if fair and any(map(any, case.values)):
                most, optimum = (
                    max(of_levels(case.levels(s)) for s in each) for each in (fair, every)
                )
                assert best.value == most == of_levels(case.levels(as_lists(best)))
                assert as_lists(best) in fair
                assert price.value == (optimum / most if most else None if optimum else 1)
                prices.add(price.value)
    assert len(prices) > 10


def test_highest_alpha(method):
    rng, seen = random.Random(3), Counter()
    for _ in range(80):
        case = Case(rng, method)
        others = [
            n for n in case.names if "alpha" in NOTIONS[n].parameters and n not in case.chosen
        ]
        fair = case.fair(raised=(name := rng.choice(others)))
        finding = subdiv.highest(case.copy(name), subject_to=case.notions)(case.instance)
        assert finding.status == ("ok" if fair else "none_exists")
        if fair:
            alpha = 10**80 if finding.value is None else finding.value
            assert as_lists(finding) in fair
            assert case.meets(name, as_lists(finding), alpha=alpha)
            above = alpha + Fraction(1, 10**90)
            assert finding.value is None or not any(case.meets(name, s, alpha=above) for s in fair)
        seen[finding.status, finding.value is None] += 1
    assert len(seen) == 3


def test_a_worthless_good_may_go_where_a_notion_needs_it(method):
    instance = subdiv.Instance([[1, 1, 1, 0, 0], [0, 0, 0, 1, 0]])
    finding = subdiv.exists("balanced", "pareto_optimal")(instance)
    assert as_lists(finding) == [[1, 1, 1, 0, 0], [0, 0, 0, 1, 1]]
    assert subdiv.exists("balanced", "pareto_optimal", "non_wasteful")(instance).allocation is None


def test_an_alpha_on_counts_has_its_value_even_if_nobody_values_anything(method):
    @subdiv.notion
    def many_goods(me, mine, alpha=1):
        return me.count(mine) >= alpha

    finding = subdiv.highest(many_goods)(subdiv.Instance([[0] * 4] * 2))
    assert (finding.branch, finding.value) == (method, 2)


def test_welfare_that_floats_cannot_tell_apart_is_told_apart():
    big = 10**14
    instance = subdiv.Instance([[big + 1, big], [big + 2, big + 1]])
    for _ in range(2):
        finding = subdiv.highest("utilitarian", subject_to=["balanced"])(instance)
        assert as_lists(finding) in ([[1, 0], [0, 1]], [[0, 1], [1, 0]])
        assert finding.value > 1
        instance = subdiv.Instance([row[::-1] for row in instance.values])


def test_compiled_rows_equal_single_calls(monkeypatch):
    rng = np.random.default_rng(4)
    values = rng.integers(0, 6, (25, 3, 5))
    questions = [
        subdiv.count("efx", "pareto_optimal"),
        subdiv.exists("eqx", "ef1", discards=1),
        subdiv.highest("pmms"),
        subdiv.price("utilitarian", of=["ef1", "balanced"]),
    ]
    monkeypatch.setattr(
        walk_runner, "_COMPILED_STEPS_TO_PAUSE", 37
    )  # so that it pauses within rows
    columns = subdiv.evaluate(values, None, questions)
    monkeypatch.setattr(walk_runner, "pays_to_compile", lambda *_: False)
    findings = [question(subdiv.Instance(one)) for one in values for question in questions]
    assert columns["status"].tolist() == [finding.status for finding in findings]
    expected = [np.nan if finding.value is None else float(finding.value) for finding in findings]
    np.testing.assert_array_equal(columns["value"], expected)
    assert set(columns["guarantee_met"]) <= {True, None}
