"""A question written out for one size of instance, in the form that the general methods take."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from subdiv.errors import InputError
from subdiv.notions.catalogue import NOTIONS, Notion
from subdiv.notions.formulas import (
    AllOf,
    AnyOf,
    Comparison,
    Conditions,
    Formula,
    Word,
    added,
    leaves_of,
    scaled,
)

UTILITARIAN, EGALITARIAN = "utilitarian", "egalitarian"
WELFARES = (UTILITARIAN, EGALITARIAN)
#: Where an optimum is not attained, the allocation that is returned comes this close to it.
UNATTAINED_GAP = Fraction(1, 10**9)
_NON_WASTEFUL = "non_wasteful"
#: The words that change when a bundle gains a good that nobody values.
_SEE_WORTHLESS = ("count", "wasted", "worst_with_zeros")


class NamedConditions(NamedTuple):
    #: The id of their notion.
    name: str
    conditions: Conditions


@dataclass(frozen=True)
class Problem:
    """Find an allocation that meets the constraints: any, or the best by alpha or by welfare."""

    agents: int
    goods: int
    constraints: tuple[NamedConditions, ...]
    #: The conditions whose unknown `alpha` is to be raised.
    raised: NamedConditions | None = None
    #: Whether utilitarian welfare is to be raised instead.
    is_utilitarian: bool = False
    pareto_optimal: bool = False
    #: The most valued goods that may be left over, in whole or in part.
    discards: int = 0

    @property
    def all_conditions(self) -> tuple[NamedConditions, ...]:
        return (*self.constraints, self.raised) if self.raised else self.constraints

    @property
    def words(self) -> tuple[Word, ...]:
        """Each word of its conditions, once."""
        every = (word for _, conditions in self.all_conditions for word in conditions.words)
        return tuple(dict.fromkeys(every))

    @property
    def sees_worthless_goods(self) -> bool:
        """Whether a notion, non-wastefulness aside, can tell who has a good that nobody values."""
        others = (each for name, each in self.all_conditions if name != _NON_WASTEFUL)
        return any(word.name in _SEE_WORTHLESS for each in others for word in each.words)

    @property
    def hands_out_worthless(self) -> bool:
        """Whether such a good may go to an agent. It may always stay with nobody."""
        return self.sees_worthless_goods and _NON_WASTEFUL not in dict(self.constraints)

    @property
    def is_optimisation(self) -> bool:
        return self.is_utilitarian or self.raised is not None


def pose(
    notions: Sequence[Notion], objective: str | Notion | None, agents: int, goods: int
) -> Problem:
    """The problem of raising the objective, if any, subject to these notions."""
    constraints = tuple(
        NamedConditions(notion.id, notion.conditions(agents, goods)) for notion in notions
    )
    if objective == EGALITARIAN:  # the least n * utility / total is the alpha of proportionality
        objective = NOTIONS["proportional"]
    if not isinstance(objective, Notion):
        return Problem(agents, goods, constraints, is_utilitarian=objective == UTILITARIAN)
    conditions = objective.conditions(agents, goods, unknown_alpha=True)
    for leaf in leaves_of(AllOf(conditions.formulas)):
        if isinstance(leaf, Comparison) and leaf.alpha_terms and not _gets_harder(leaf):
            raise InputError(
                f"highest cannot tell that {objective.id} gets harder as alpha grows. Use alpha "
                "only as in a >= alpha * b, not with >, and do not subtract within both a and b"
            )
    return Problem(agents, goods, constraints, NamedConditions(objective.id, conditions))


def _gets_harder(comparison: Comparison) -> bool:
    """Whether the alphas that meet p + alpha * q >= 0 always run from 0 up to a largest one.

    Every method for the highest alpha relies on that. It is so if p >= 0, as an alpha of 0 then
    meets this linear condition, and if q <= 0, as the sum then never grows. Words are never
    negative, so the signs of the factors can show either. A strict comparison has no largest alpha.
    """
    never_negative = all(term.factor > 0 for term in comparison.terms)
    only_falls = all(term.factor < 0 for term in comparison.alpha_terms)
    return not comparison.is_strict and (never_negative or only_falls)


def at_alpha(conditions: Conditions, alpha: Fraction) -> Conditions:
    """The conditions with a number in place of the unknown alpha."""
    return conditions.rewritten(lambda comparison: _at(comparison, alpha, comparison.is_strict))


def above_alpha(conditions: Conditions, alpha: Fraction) -> Conditions:
    """Conditions without an unknown alpha, which say that these hold for some larger alpha.

    A comparison p + alpha * q >= 0 holds a little above alpha just if it holds strictly at alpha,
    or holds there and has q >= 0. A small enough step serves all comparisons at once.
    """

    def rule(comparison: Comparison) -> Formula:
        if not comparison.alpha_terms:
            return comparison
        holds = _at(comparison, alpha, is_strict=False)
        holds_strictly = _at(comparison, alpha, is_strict=True)
        never_falls = Comparison(comparison.alpha_terms)
        return AnyOf((holds_strictly, AllOf((holds, never_falls))))

    return conditions.rewritten(rule)


def _at(comparison: Comparison, alpha: Fraction, is_strict: bool) -> Comparison:
    return Comparison(added(comparison.terms, scaled(comparison.alpha_terms, alpha)), is_strict)
