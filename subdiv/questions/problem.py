"""A question written out for one size of instance, in the form that the general methods take."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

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

UTILITARIAN, EGALITARIAN = WELFARES = ("utilitarian", "egalitarian")
#: Where an optimum is not attained, the allocation that is returned comes this close to it.
UNATTAINED_GAP = Fraction(1, 10**9)
_NON_WASTEFUL = "non_wasteful"
_SEE_WORTHLESS = ("count", "wasted", "worst_with_zeros")


@dataclass(frozen=True)
class Problem:
    agents: int
    goods: int
    #: The conditions that must hold, each after its notion's id.
    constraints: tuple[tuple[str, Conditions], ...]
    #: The conditions whose unknown `alpha` is to be raised, after their notion's id.
    raised: tuple[str, Conditions] | None = None
    #: Whether utilitarian welfare is to be raised instead.
    is_utilitarian: bool = False
    pareto_optimal: bool = False
    discards: int = 0

    @property
    def all_conditions(self) -> tuple[tuple[str, Conditions], ...]:
        return (*self.constraints, self.raised) if self.raised else self.constraints

    @property
    def words(self) -> tuple[Word, ...]:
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
    constraints = tuple((notion.id, notion.conditions(agents, goods)) for notion in notions)
    if objective == EGALITARIAN:  # the least utility in proportional shares is this notion's alpha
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
    return Problem(agents, goods, constraints, (objective.id, conditions))


def _gets_harder(comparison: Comparison) -> bool:
    """Whether the alphas that meet p + alpha * q >= 0 always run from 0 up to a largest one.

    Words are never negative, so the factors' signs can show that p >= 0, or that q <= 0.
    """
    never_negative = all(term.factor > 0 for term in comparison.terms)
    only_falls = all(term.factor < 0 for term in comparison.alpha_terms)
    return not comparison.is_strict and (never_negative or only_falls)


def at_alpha(conditions: Conditions, alpha: Fraction) -> Conditions:
    """The conditions with a number in place of the unknown alpha."""
    return conditions.rewritten(lambda comparison: _at(comparison, alpha, comparison.is_strict))


def above_alpha(conditions: Conditions, alpha: Fraction) -> Conditions:
    """That the conditions hold for some larger alpha: each has room left, or does not fall."""

    def rule(comparison: Comparison) -> Formula:
        if not comparison.alpha_terms:
            return comparison
        stays = AllOf((_at(comparison, alpha, False), Comparison(comparison.alpha_terms)))
        return AnyOf((_at(comparison, alpha, True), stays))

    return conditions.rewritten(rule)


def _at(comparison: Comparison, alpha: Fraction, is_strict: bool) -> Comparison:
    return Comparison(added(comparison.terms, scaled(comparison.alpha_terms, alpha)), is_strict)
