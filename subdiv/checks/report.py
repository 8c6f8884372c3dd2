"""Everything that the checks say about one allocation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from subdiv.checks.envy import bundle_worth
from subdiv.checks.guarantees import NOTION_NAMES, Guarantee
from subdiv.checks.verdicts import judge_one
from subdiv.checks.violations import Violation, Witnesses, discarded_goods, feasibility_violations
from subdiv.kernels.tables import Holdings, valuations_at
from subdiv.model.allocation import Allocation, allocation_of
from subdiv.model.maximin import MaximinShare
from subdiv.model.segments import to_ticks
from subdiv.notions.catalogue import NOTIONS, STANDARD_NOTIONS, Notion
from subdiv.notions.judging import Judge
from subdiv.shares import BatchShares, Precision, shares_of
from subdiv.text import numbers
from subdiv.text.notebook import html_table
from subdiv.text.numbers import amount, exact

_ANSWERS = {True: "yes", False: "no", None: "open"}


@dataclass(frozen=True)
class Report:
    """Exact verdicts. An infeasible allocation satisfies no notion, and has no ratio or welfare.

    Attributes
    ----------
    feasible : bool
        Whether no part of a good is given out twice.
    utilities : tuple of Fraction
    mms : tuple of MaximinShare
    ratios : tuple of Fraction or None
        Each utility over the share's upper bound, so never overstated. None where the share is 0.
    mms_ratio : Fraction or None
        The least of the ratios.
    mms_exact : bool
        Whether every maximin share is known exactly.
    ef, efxm, efm, ef1m, non_wasteful, proportional : bool
        Whether each notion holds.
    discarded_goods : int
        How many valued goods are unallocated, in whole or in part.
    utilitarian, nash, egalitarian : float or None
        Mean, geometric mean and minimum of the utilities, counted in proportional shares.
    violations : tuple of Violation
        A witness for each failure.
    notions : dict
        For each notion that was asked for, by its id, whether it holds. None if that depends on
        which end of an inexact maximin share is true.

    Examples
    --------
    >>> import subdiv
    >>> report = subdiv.check(subdiv.Instance([[2, 1], [1, 2]]), [[1, 0], [0, 1]])
    >>> report.ef, report.mms_ratio
    (True, Fraction(2, 1))
    """

    feasible: bool
    utilities: tuple[Fraction, ...]
    mms: tuple[MaximinShare, ...]
    ratios: tuple[Fraction | None, ...]
    mms_ratio: Fraction | None
    mms_exact: bool
    ef: bool
    efxm: bool
    efm: bool
    ef1m: bool
    non_wasteful: bool
    proportional: bool
    discarded_goods: int
    utilitarian: float | None
    nash: float | None
    egalitarian: float | None
    violations: tuple[Violation, ...]
    notions: dict[str, bool | None] = field(default_factory=dict, hash=False)
    #: The name for people of each of `notions`.
    _labels: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    #: What was checked, so that `shortfalls` can check it for further notions.
    _subject: tuple[Allocation, Precision] | None = field(default=None, compare=False, repr=False)

    def meets(self, guarantee: Guarantee) -> bool:
        """Whether the allocation keeps every part of a guarantee."""
        return not self.shortfalls(guarantee)

    def shortfalls(self, guarantee: Guarantee) -> list[str]:
        """One sentence for each broken part of a guarantee. Ratios are over the lower bounds."""
        first = self._first_violations()
        if not self.feasible:
            return [f"infeasible: {first['feasible']}"]
        instance = self.mms[0]._instance
        guarantee = guarantee.on(instance.values, instance.divisible)
        further = [notion for notion in guarantee.notions if not notion.is_standard]
        if further:
            assert self._subject is not None
            allocation, precision = self._subject
            again = build_report(shares_of(instance, precision), 0, allocation, further)
            first = again._first_violations()
        failed = [notion for notion in guarantee.notions if notion.id in first]
        broken = [f"not {notion.label}: {first[notion.id]}" for notion in failed]
        limit = guarantee.discard_limit(len(self.utilities))
        if limit is not None and self.discarded_goods > limit:
            count = f"{self.discarded_goods} discarded where {limit} may be"
            broken.append(f"{count}: {first['discarded_goods']}")
        ratio = guarantee.ratio(len(self.utilities)) or 0
        for share, utility in zip(self.mms, self.utilities, strict=True):
            if utility < ratio * share.lower:
                name = instance.agents[share._agent]
                has = f"{exact(utility)} of a share of {exact(share.lower)}"
                broken.append(f"not {ratio}-MMS: {name} has {has}")
                break
        return broken

    def _first_violations(self) -> dict[str, Violation]:
        """The first witness of each failed check."""
        first: dict[str, Violation] = {}
        for violation in self.violations:
            first.setdefault(violation.notion, violation)
        return first

    def _repr_html_(self) -> str:
        return self._html_of_agents() + self._html_of_notions()

    def _html_of_agents(self) -> str:
        cells = []
        for utility, share, ratio in zip(self.utilities, self.mms, self.ratios, strict=True):
            bounds = amount(share.lower)
            if not share.exact:
                bounds += f" to {amount(share.upper)}"
            cells.append((amount(utility), bounds, "" if ratio is None else numbers.ratio(ratio)))
        agents = self.mms[0]._instance.agents
        headings = ("utility", "maximin share", "ratio")
        return html_table(agents, headings, lambda agent, column: cells[agent][column])

    def _html_of_notions(self) -> str:
        labels = {"feasible": "feasible", **NOTION_NAMES}
        holds = {name: getattr(self, name) for name in labels} | self.notions
        labels |= self._labels
        first = self._first_violations()
        cells = [(_ANSWERS[holds[name]], str(first.get(name, ""))) for name in labels]
        return html_table(
            list(labels.values()),
            ("holds", "witness"),
            lambda notion, column: cells[notion][column],
            f"Discarded goods: {self.discarded_goods}.",
        )


# A report that subdiv 0.1 pickled, or stored with a user's function, falls back on these.
Report.notions = {}
Report._labels = {}


def build_report(
    known: BatchShares, row: int, given: object, notions: Sequence[Notion] = ()
) -> Report:
    """The report on an allocation of one row of the batch whose maximin shares are `known`."""
    batch = known.batch
    instance, tables = batch.instance(row), batch.exact_tables(row)
    allocation = allocation_of(instance, given)
    holdings = Holdings(*to_ticks(allocation, batch.edges))
    verdicts, views = judge_one(tables, known.exact_tables(row), holdings)
    utilities = tuple(
        Fraction(bundle_worth(views, agent, agent), scale * holdings.ticks)
        for agent, scale in enumerate(batch.scales(row))
    )
    shares = known.of(row)
    violations = tuple(feasibility_violations(instance, allocation))
    feasible = not violations
    ratios = tuple(
        utility / share.upper if feasible and share.upper else None
        for utility, share in zip(utilities, shares, strict=True)
    )
    holds: dict[str, bool | None] = {
        name: feasible and bool(getattr(verdicts, name)[0]) for name in STANDARD_NOTIONS
    }
    further = [notion for notion in notions if not notion.is_standard]
    # Traced even for an infeasible allocation, so that a faulty notion is always reported.
    conditions = [
        notion.conditions(len(instance.agents), len(instance.goods)) for notion in further
    ]
    holds |= {notion.id: False for notion in further}
    if feasible:
        judge = Judge.of_one(known, row, holdings)
        for notion, demanded in zip(further, conditions, strict=True):
            surely, maybe = (bool(each[0]) for each in judge.verdicts(demanded))
            holds[notion.id] = surely if surely == maybe else None
        witnesses = Witnesses(instance, allocation, judge)
        checked = [*(NOTIONS[name] for name in STANDARD_NOTIONS), *further]
        found: list[Violation] = []
        for notion in checked:
            if holds[notion.id] is False:
                found += witnesses.of(notion)
        found += discarded_goods(instance, allocation, valuations_at(tables, 0), holdings)
        violations = tuple(sorted(found, key=_place_of))
    return Report(
        feasible=feasible,
        utilities=utilities,
        mms=shares,
        ratios=ratios,
        mms_ratio=min((ratio for ratio in ratios if ratio is not None), default=None),
        mms_exact=all(share.exact for share in shares),
        **{name: bool(holds[name]) for name in STANDARD_NOTIONS},
        discarded_goods=int(verdicts.discarded_goods[0]),
        utilitarian=_figure(verdicts.utilitarian[0], feasible),
        nash=_figure(verdicts.nash[0], feasible),
        egalitarian=_figure(verdicts.egalitarian[0], feasible),
        violations=violations,
        notions={notion.id: holds[notion.id] for notion in notions},
        _labels={notion.id: notion.label for notion in notions},
        _subject=(allocation, known.precision),
    )


def _place_of(violation: Violation) -> tuple[int, int]:
    """A sort key: the witnesses about agents come first, and then those about each good."""
    if violation.good is None:
        return -1, -1
    return violation.good, -1 if violation.agent is None else violation.agent


def _figure(figure: float, feasible: bool) -> float | None:
    return float(figure) if feasible and not math.isnan(figure) else None
