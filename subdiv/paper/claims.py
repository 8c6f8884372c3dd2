"""What the paper and others claim about their instances, each beside what we compute."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import compress, permutations, product

from subdiv.api import allocate, check, maximin_share
from subdiv.model.allocation import Allocation
from subdiv.model.answers import SEARCH
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.paper import constructions, known
from subdiv.questions.question import Question, count, exists, highest
from subdiv.solvers.ef1m_pareto import find_ef1m_pareto
from subdiv.solvers.mms import best_mms
from subdiv.solvers.nash import max_nash
from subdiv.solvers.non_wasteful import find_non_wasteful
from subdiv.solvers.pareto import is_pareto_optimal

#: The paper allows any epsilon strictly between 0 and 1/2. These try the middle and both ends.
EPSILONS = (Fraction(1, 10**6), Fraction(1, 4), Fraction(1, 2) - Fraction(1, 10**6))


@dataclass(frozen=True)
class Claim:
    """One line of `subdiv verify`."""

    source: str
    statement: str
    claimed: str
    computed: str
    #: Where the claim holds only if it is not read as printed.
    caveat: str = ""
    #: Who found the instance, if it is not the paper's.
    credit: str = ""

    @property
    def holds(self) -> bool:
        return self.claimed == self.computed


def verify() -> Iterator[Claim]:
    """Recompute each claim with the exact tree searches, so that no tolerance takes part."""
    yield from _cut_and_choose()
    yield from _example_3_2()
    yield from _theorem_3_4()
    yield from _theorem_3_12()
    yield from _theorem_4_4()
    yield from _example_4_6()
    yield from _example_4_11()
    for entry in known.KNOWN_INSTANCES:
        instance = entry.instance()
        for statement, claimed in entry.claims.items():
            computed = MEASURES[statement](instance)
            yield Claim(entry.source, statement, claimed, computed, credit=entry.credit)


def reducible_bundles(instance: Instance) -> list[tuple[int, ...]]:
    """Every bundle of a three-agent instance that meets Definition 3.7."""
    shares = _shares(instance)
    goods = range(len(instance.goods))
    found = []
    for chosen in product((False, True), repeat=len(goods)):
        inside = [sum(compress(row, chosen)) for row in instance.values]
        outside = [sum(row) - value for row, value in zip(instance.values, inside, strict=True)]
        if any(
            3 * inside[i] >= 2 * shares[i]
            and outside[j] >= 2 * shares[j]
            and 3 * outside[k] >= 4 * shares[k]
            for i, j, k in permutations(range(3))
        ):
            found.append(tuple(compress(goods, chosen)))
    return sorted(found)


def _cut_and_choose() -> Iterator[Claim]:
    source, instance = "Section 1", constructions.cut_and_choose_example()
    naive = check(instance, allocate(instance, "naive_cut_and_choose"))
    yield Claim(source, "MMS ratio of naive cut and choose", "0", str(naive.mms_ratio))
    whole = check(instance, Allocation([[1, 0], [0, 1]]))
    yield Claim(source, "MMS ratio of one whole good each", "1", str(whole.mms_ratio))


def _example_3_2() -> Iterator[Claim]:
    source, instance = "Example 3.2", constructions.example_3_2()
    given = Allocation([[0, 0, 0, 1, 1], ["1/2", 1, 0, 0, 0], ["1/2", 0, 1, 0, 0]])
    yield Claim(source, "maximin shares", "1 1 1", _listed(_shares(instance)))
    utilities = _listed(check(instance, given).utilities)
    yield Claim(source, "utilities in its allocation", "6/5 9/10 9/10", utilities)
    yield Claim(source, "best MMS ratio, so no MMS allocation", "9/10", _best_ratio(instance))
    verdict = is_pareto_optimal(instance, given)
    optimal = _yes_or_no(bool(verdict)) if verdict.exact else "undecided"
    yield Claim(source, "its allocation is Pareto optimal", "yes", optimal)
    yield Claim(source, "reducible bundles", "0", str(len(reducible_bundles(instance))))


def _theorem_3_4() -> Iterator[Claim]:
    source, instance = "Theorem 3.4", constructions.theorem_3_4()
    slip = "The proof bounds a share by a third of the total value, where half is meant."
    yield Claim(source, "maximin shares", "1 1", _listed(_shares(instance)), slip)
    yield Claim(source, "best MMS ratio", "2/3", _best_ratio(instance))


def _theorem_3_12() -> Iterator[Claim]:
    source = "Theorem 3.12"
    for agents in range(3, 7):
        instance = constructions.theorem_3_12(agents)
        kept = [*_shares(constructions.theorem_3_12(agents - 1)), Fraction(1, agents)]
        shares = _listed(_shares(instance))
        yield Claim(source, f"n = {agents}: shares stay, the new one is 1/n", _listed(kept), shares)
        yield Claim(source, f"n = {agents}: best MMS ratio", "2/3", _best_ratio(instance))


def _theorem_4_4() -> Iterator[Claim]:
    for agents, notion in product(range(2, 6), ("efm", "efxm")):
        instances = [constructions.theorem_4_4(agents, epsilon) for epsilon in EPSILONS]
        answers = _for_all_epsilons(_exists(find_non_wasteful(one, notion)) for one in instances)
        statement = f"n = {agents}: non-wasteful {notion.upper()} exists"
        yield Claim("Theorem 4.4", statement, "no", answers)


def _example_4_6() -> Iterator[Claim]:
    source, instance = "Example 4.6", constructions.example_4_6()
    halved = check(instance, Allocation([["1/2", "1/2"], ["1/2", "1/2"]]))
    caveat = (
        "As printed, the example denies any envy-free allocation. That needs non-wastefulness: "
        "halving both goods is envy-free, though worthless."
    )
    for discards, extent in enumerate(("of both goods", "with a good discarded")):
        answer = _exists(find_non_wasteful(instance, "ef", max_discarded=discards))
        statement = f"non-wasteful EF exists, {extent}"
        yield Claim(source, statement, "no", answer, caveat if halved.ef else "")


def _example_4_11() -> Iterator[Claim]:
    source, instances = "Example 4.11", list(map(constructions.example_4_11, EPSILONS))
    best = [max_nash(instance) for instance in instances]
    yield Claim(source, "maximum Nash welfare", "2", _for_all_epsilons(map(_optimum, best)))
    bundles = (_bundles(finding.allocation) for finding in best)
    yield Claim(source, "its bundles", "{1} {2 3}", _for_all_epsilons(bundles))
    rival = Allocation([[1, 1, 0], [0, 0, 1]])
    products = [math.prod(check(instance, rival).utilities) for instance in instances]
    rests = (str(value - epsilon) for value, epsilon in zip(products, EPSILONS, strict=True))
    yield Claim(source, "Nash welfare of {1 2} {3}, less epsilon", "3/2", _for_all_epsilons(rests))
    verdicts = (
        _yes_or_no(check(instance, finding.allocation).ef1m) if finding.allocation else "undecided"
        for instance, finding in zip(instances, best, strict=True)
    )
    yield Claim(source, "the maximum is EF1M", "no", _for_all_epsilons(verdicts))


def _shares(instance: Instance) -> list[Fraction]:
    shares = [maximin_share(instance, agent) for agent in range(len(instance.agents))]
    assert all(share.exact for share in shares)
    return [share.lower for share in shares]


def _best_ratio(instance: Instance) -> str:
    """The ratio as the checks see it, not as the solver reports it."""
    finding = best_mms(instance, method="search")
    if finding.status != "ok" or finding.allocation is None:
        return finding.status
    return str(check(instance, finding.allocation).mms_ratio)


def _fewest_discards(notion: str, instance: Instance) -> str:
    finding = find_non_wasteful(instance, notion, max_discarded=len(instance.goods))
    if not _is_proven_optimal(finding) or finding.allocation is None:
        return "undecided"
    return str(check(instance, finding.allocation).discarded_goods)


def _optimum(finding: Finding) -> str:
    return str(finding.value) if _is_proven_optimal(finding) else "undecided"


def _is_proven_optimal(finding: Finding) -> bool:
    return finding.status == "ok" and finding.branch == SEARCH


def _value(question: Question, instance: Instance) -> str:
    finding = question(instance)
    return finding.status if finding.value is None else str(finding.value)


def _exists(finding: Finding) -> str:
    return {"ok": "yes", "none_exists": "no", "undecided": "undecided"}[finding.status]


def _bundles(allocation: Allocation | None) -> str:
    def bundle(row: Sequence[Fraction]) -> str:
        held = [(good, part) for good, part in enumerate(row, 1) if part]
        return _listed(good if part == 1 else f"{part} of {good}" for good, part in held)

    return " ".join(f"{{{bundle(row)}}}" for row in allocation.shares) if allocation else "none"


def _for_all_epsilons(answers: Iterable[str]) -> str:
    pairs = list(zip(answers, EPSILONS, strict=True))
    if len({answer for answer, _ in pairs}) == 1:
        return pairs[0][0]
    return ", ".join(f"{answer} at epsilon {epsilon}" for answer, epsilon in pairs)


def _yes_or_no(answer: bool) -> str:
    return "yes" if answer else "no"


def _listed(items: Iterable[object]) -> str:
    return " ".join(map(str, items))


#: How to compute each statement that a known instance can make.
MEASURES: dict[str, Callable[[Instance], str]] = {
    "maximin shares": lambda instance: _listed(_shares(instance)),
    "best MMS ratio": _best_ratio,
    "fewest discards for EFM": partial(_fewest_discards, "efm"),
    "fewest discards for EFXM": partial(_fewest_discards, "efxm"),
    "EF1M and Pareto optimal exists": lambda instance: _exists(find_ef1m_pareto(instance)),
    "EF1M allocations": partial(_value, count("ef1m")),
    "of these, Pareto optimal": partial(_value, count("ef1m", "pareto_optimal")),
    "best alpha for EF1M with Pareto": partial(
        _value, highest("ef1m", subject_to="pareto_optimal")
    ),
    "EFX allocations": partial(_value, count("efx")),
    "EFX and Pareto optimal exists": lambda one: _exists(exists("efx", "pareto_optimal")(one)),
    "best PMMS ratio": partial(_value, highest("pmms")),
    "MMS ratio of mms_polished": lambda instance: str(
        check(instance, allocate(instance, "mms_polished")).mms_ratio
    ),
}
