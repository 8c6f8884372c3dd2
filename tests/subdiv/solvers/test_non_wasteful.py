import random
from collections import Counter
from fractions import Fraction

import pytest

import subdiv
from subdiv import Density, Instance, paper
from subdiv.model.answers import UNDECIDED
from subdiv.solvers import non_wasteful
from subdiv.solvers.budget import Budget
from subdiv.solvers.second_method import confirm_envy_unavoidable
from subdiv.solvers.tree_search.envy import NOTION_CODES as NOTIONS
from tests.support import optima


def clashing_instance(seed, most_goods=4):
    """Few goods of unequal worth, where something must often be discarded."""
    rng = random.Random(seed)
    if seed % 2:
        base = paper.theorem_4_4(2 if most_goods < 4 else rng.choice([2, 3]))
        values = [[8 * value + rng.choice([0, 0, 1, 2]) for value in row] for row in base.values]
        return Instance(values, [[f or rng.random() < 0.1 for f in row] for row in base.divisible])
    agents = rng.choice([2, 3])
    goods = [rng.randint(1, 6) for _ in range(rng.randint(2, most_goods))]
    values = [[max(0, value + rng.randint(-2, 2)) for value in goods] for _ in range(agents)]
    return Instance(values, [[rng.random() < 0.4 for _ in goods] for _ in range(agents)])


@pytest.mark.parametrize("notion", NOTIONS)
def test_witnesses_pass_the_checks_and_one_discard_fewer_is_impossible(notion):
    """The second method confirms each no here, and raises when it is asked to confirm a yes."""
    counts = Counter()
    for seed in range(90):
        instance = clashing_instance(seed) if seed % 3 else optima.small_instance(seed, cakes=True)
        finding = subdiv.find_non_wasteful(instance, notion, max_discarded=9)
        report = subdiv.check(instance, finding.allocation)
        assert (report.feasible, report.non_wasteful, getattr(report, notion)) == (True,) * 3, seed
        assert (finding.branch, finding.value) == ("search", report.discarded_goods)
        counts[report.discarded_goods] += 1
        if report.discarded_goods:
            fewer = report.discarded_goods - 1
            verdict = subdiv.find_non_wasteful(instance, notion, max_discarded=fewer)
            assert verdict.status == "none_exists", seed
            ruling = confirm_envy_unavoidable(instance, (notion, fewer), "", Budget(None))
            assert ruling[1] == "confirmed", seed
        with pytest.raises(AssertionError, match="disagree"):
            confirm_envy_unavoidable(instance, (notion, report.discarded_goods), "", Budget(None))
    assert counts[0] >= 20
    if notion == "ef1m":
        assert counts[0] == 90
    else:
        assert counts[1] >= 10


def test_no_allocation_in_halves_discards_fewer():
    checked = Counter()
    for seed in range(12):
        instance = clashing_instance(seed, most_goods=3)
        fewest = {
            notion: subdiv.find_non_wasteful(instance, notion, max_discarded=3).value
            for notion in NOTIONS
        }
        valued_goods = [
            good for good, values in enumerate(zip(*instance.values, strict=True)) if any(values)
        ]
        for allocation in optima.allocations_in_ticks(instance, 2):
            handed_out = [
                sum(shares[good] for shares in allocation.shares) for good in valued_goods
            ]
            discarded = sum(part < 1 for part in handed_out)
            must_fail = [notion for notion in NOTIONS if discarded < fewest[notion]]
            if must_fail:
                report = subdiv.check(instance, allocation)
                assert report.discarded_goods == discarded
                assert not any(getattr(report, notion) for notion in must_fail), seed
                checked.update(must_fail)
    assert min(checked["ef"], checked["efxm"], checked["efm"]) >= 20


def test_a_part_must_be_proper_to_be_worthless_to_another():
    # The divider needs all of the first good to match the second, and then the others envy her.
    assert subdiv.find_non_wasteful(_needs(1), "ef", max_discarded=1).status == "none_exists"
    finding = subdiv.find_non_wasteful(_needs(1 - Fraction(1, 10**30)), "ef", max_discarded=1)
    assert 1 - Fraction(1, 10**30) <= finding.allocation.shares[0][0] < 1


def _needs(part):
    return Instance([[1, part, 0], [3, 2, 0], [3, 0, 2]], [[1, 0, 0], [0, 0, 0], [0, 0, 0]])


def test_a_cake_is_cut_where_an_even_good_could_not_be():
    flags = [[1, 0], [1, 0]]
    assert subdiv.find_non_wasteful(Instance([[4, 5]] * 2, flags), "ef").status == "none_exists"
    cakes = Instance([[Density([19, 1], ["1/2"]), 12], [Density([1, 19], ["1/2"]), 9]], flags)
    assert subdiv.check(cakes, subdiv.find_non_wasteful(cakes, "ef").allocation).ef


def test_one_part_in_a_million_decides():
    def clash(small):
        return Instance(
            [[1 - small / 2, small, 1 - small], [1 - small / 2, 1 - small, small]], flags
        )

    flags, half = [[0, 1, 0], [0, 0, 1]], Fraction(1, 2)
    assert subdiv.find_non_wasteful(clash(half - Fraction(1, 10**6))).status == "none_exists"
    assert subdiv.find_non_wasteful(clash(half)).status == "ok"


def test_parts_that_underflow_beside_the_whole_goods_are_sized_exactly():
    huge, flags = 10**400, [[0, 0, 1]] * 2
    finding = subdiv.find_non_wasteful(Instance([[huge, huge + 1, 2]] * 2, flags), "ef")
    assert sorted(shares[2] for shares in finding.allocation.shares) == [0.25, 0.75]


def test_a_spent_budget_is_undecided():
    assert subdiv.find_non_wasteful(paper.theorem_4_4(3), budget=2).status == "undecided"


def test_a_count_is_not_called_the_fewest_when_a_smaller_one_is_undecided(monkeypatch):
    def search(answers, rows, notion, discards, nodes, original=non_wasteful._search):
        original(answers, rows, notion, discards, nodes if discards else 0)

    monkeypatch.setattr(non_wasteful, "_search", search)
    finding = subdiv.find_non_wasteful(paper.theorem_4_4(2), max_discarded=1)
    assert (finding.status, finding.branch) == ("ok", "search_fewest_unproven")


def test_a_no_that_cannot_be_confirmed_is_undecided():
    ruling = confirm_envy_unavoidable(
        paper.theorem_4_4(4), ("efm", 0), "such allocation", Budget(1)
    )
    assert ruling[:2] == (UNDECIDED, "unconfirmed")


def test_only_a_no_to_an_open_question_waits_for_the_second_method(monkeypatch):
    clash = paper.theorem_4_4(2)
    finding = subdiv.find_non_wasteful(clash, "efm")
    assert (finding.status, finding.branch) == ("none_exists", "search")
    # No true no is known with n - 1 goods discarded, so the search is made to give a false one.
    search = non_wasteful._search
    monkeypatch.setattr(non_wasteful, "_search", lambda *a: search(*a[:3], 0, None))
    with pytest.raises(AssertionError, match="disagree"):
        subdiv.find_non_wasteful(clash, "efm", max_discarded=1)


@pytest.mark.parametrize("options", [{"notion": "efx"}, {"max_discarded": -1}, {"budget": "x"}])
def test_bad_options_are_refused(options):
    with pytest.raises(subdiv.InputError):
        subdiv.find_non_wasteful(paper.theorem_4_4(2), **options)


@pytest.mark.parametrize("notion", NOTIONS)
def test_highs_can_lead_to_a_yes_but_never_to_a_no(notion, without_search):
    without_search()
    found = 0
    for seed in range(12):
        instance = optima.small_instance(seed, cakes=seed % 2, most_goods=6)
        finding = subdiv.find_non_wasteful(instance, notion)
        if finding.status != "undecided":
            found += 1
            report = subdiv.check(instance, finding.allocation)
            assert (finding.branch, report.discarded_goods) == ("integer_program", 0)
            assert (report.feasible, report.non_wasteful, getattr(report, notion)) == (True,) * 3
    assert found >= (4 if notion == "ef" else 10)
    if notion != "ef1m":
        assert subdiv.find_non_wasteful(paper.theorem_4_4(2), notion).status == "undecided"
