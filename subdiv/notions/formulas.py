"""A notion as plain data: linear comparisons of words, joined by "and" and "or".

A `Word` is a number that an agent reads off a bundle, such as `best(theirs)`. A `Comparison` says
that a sum of words with constant factors is at least 0. For example, EF1M is the one comparison
``value(mine) - value(theirs) + best(theirs) >= 0``. A `Formula` joins comparisons, and a notion's
`Conditions` give each pair of agents a formula.

Formulas are in negation normal form: a negation is pushed down into the comparisons. So no reader
of a formula has to handle one, and making a comparison easier never makes a formula harder.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import permutations
from typing import Literal, NamedTuple

#: An agent, and the other of the pair. A condition on one bundle has the same agent twice.
Pair = tuple[int, int]

#: Each good falls into three regions, as bits: her part, the other's part, and all the rest.
MINE, THEIRS, REST = 1, 2, 4
ALL_REGIONS = MINE | THEIRS | REST

_BUNDLE_TEXTS = {
    0: "nothing",
    MINE: "mine",
    THEIRS: "theirs",
    MINE | THEIRS: "mine | theirs",
    REST: "~(mine | theirs)",
    MINE | REST: "~theirs",
    THEIRS | REST: "~mine",
    ALL_REGIONS: "everything",
}


class BundleShape(NamedTuple):
    """A bundle that a notion speaks of: the regions that it takes of each good.

    For example, `~mine` takes `THEIRS | REST` of every good. `mine.among([2])` takes no region, but
    for the exception that it takes `MINE` of good 2.
    """

    regions: int
    #: The goods of which it takes other regions, in rising order, each with those regions.
    exceptions: tuple[tuple[int, int], ...] = ()

    def regions_by_good(self, goods: int) -> list[int]:
        """The regions that it takes of each of so many goods."""
        exceptions = dict(self.exceptions)
        return [exceptions.get(good, self.regions) for good in range(goods)]

    def combined(self, other: "BundleShape", rule: Callable[[int, int], int]) -> "BundleShape":
        """The bundle that takes `rule(these regions, the other's regions)` of each good."""
        own, others = dict(self.exceptions), dict(other.exceptions)
        usual = rule(self.regions, other.regions)
        exceptions = []
        for good in sorted(own.keys() | others.keys()):
            regions = rule(own.get(good, self.regions), others.get(good, other.regions))
            if regions != usual:
                exceptions.append((good, regions))
        return BundleShape(usual, tuple(exceptions))

    def depends_on(self, region: int) -> bool:
        """Whether the bundle changes when MINE, or THEIRS, takes a good from the rest."""
        each = [self.regions, *(regions for _, regions in self.exceptions)]
        return any(bool(regions & region) != bool(regions & REST) for regions in each)

    @property
    def is_fixed(self) -> bool:
        """Whether it is the same in every allocation."""
        return not self.depends_on(MINE) and not self.depends_on(THEIRS)

    def __str__(self) -> str:
        goods: dict[int, list[int]] = {}
        for good, regions in self.exceptions:
            goods.setdefault(regions, []).append(good)
        parts = [f"{_BUNDLE_TEXTS[regions]} among {listed}" for regions, listed in goods.items()]
        if self.regions and parts:
            parts.append(f"else {_BUNDLE_TEXTS[self.regions]}")
        return ", ".join(parts) or _BUNDLE_TEXTS[self.regions]


EVERYTHING = BundleShape(ALL_REGIONS)

WordName = Literal[
    "value", "best", "worst", "worst_with_zeros", "maximin", "mms", "can_divide", "count", "wasted"
]
#: The words whose number is a count, and not a worth in somebody's values.
COUNTING_WORDS = ("can_divide", "count", "wasted")


class Word(NamedTuple):
    """A number that an agent reads off a bundle. It is never negative."""

    name: WordName
    bundle: BundleShape
    #: Whether the other agent of the pair reads it.
    by_other: bool = False
    #: The number of goods for `best` and `worst`, and of parts for `maximin`.
    k: int = 1

    def reader(self, pair: Pair) -> int:
        """The agent whose values it takes."""
        agent, other = pair
        return other if self.by_other else agent

    @property
    def depends_on_other(self) -> bool:
        """Whether it matters who the other of the pair is."""
        return self.by_other or self.bundle.depends_on(THEIRS)

    def __str__(self) -> str:
        reader = "other." if self.by_other else ""
        if self.name == "mms":
            return f"{reader}mms"
        if self.name == "value" and self.bundle == EVERYTHING:
            return f"{reader}total"
        arguments = [str(self.bundle)]
        if self.k != 1 or self.name == "maximin":
            arguments.append(str(self.k))
        if self.name == "worst_with_zeros":
            return f"{reader}worst({', '.join(arguments)}, zeros=True)"
        return f"{reader}{self.name}({', '.join(arguments)})"


class Term(NamedTuple):
    """A factor times a word. Without a word it is a constant."""

    factor: Fraction
    word: Word | None


Sum = tuple[Term, ...]


@dataclass(frozen=True)
class Comparison:
    """That a sum is at least 0, or above 0 if strict."""

    terms: Sum
    is_strict: bool = False
    #: Only where `alpha` is left unknown: the sum also has alpha times these terms.
    alpha_terms: Sum = ()

    @property
    def reads_values(self) -> bool:
        """False if it only counts goods."""
        return any(word.name not in COUNTING_WORDS for word in words_in(self))


@dataclass(frozen=True)
class Flag:
    """That a word is positive, or else that it is 0. Unlike a comparison, it has no margin."""

    word: Word
    is_positive: bool = True


@dataclass(frozen=True)
class AllOf:
    parts: "tuple[Formula, ...]"


@dataclass(frozen=True)
class AnyOf:
    parts: "tuple[Formula, ...]"


Formula = Comparison | Flag | AllOf | AnyOf
TRUE, FALSE = AllOf(()), AnyOf(())


@dataclass(frozen=True)
class Conditions:
    """A notion written out for a number of agents: the formula that each pair must meet."""

    agents: int
    is_pairwise: bool
    #: One for each of `pairs`, or a single one that serves them all.
    formulas: tuple[Formula, ...]

    def __hash__(self) -> int:
        return hash((self.agents, len(self.formulas), self.words))  # much quicker than in full

    @cached_property
    def pairs(self) -> list[Pair]:
        return pairs_of(self.agents, self.is_pairwise)

    def by_pair(self) -> Iterator[tuple[Pair, Formula]]:
        """Each pair, with the formula that it must meet."""
        if len(self.formulas) == 1:
            return ((pair, self.formulas[0]) for pair in self.pairs)
        return zip(self.pairs, self.formulas, strict=True)

    @cached_property
    def words(self) -> tuple[Word, ...]:
        return words_in(AllOf(self.formulas))

    def rewritten(self, rule: Callable[[Comparison], Formula]) -> "Conditions":
        """These conditions, with each comparison replaced by what the rule makes of it."""

        def rewrite(formula: Formula) -> Formula:
            if isinstance(formula, AllOf | AnyOf):
                return type(formula)(tuple(map(rewrite, formula.parts)))
            return rule(formula) if isinstance(formula, Comparison) else formula

        return Conditions(self.agents, self.is_pairwise, tuple(map(rewrite, self.formulas)))


def pairs_of(agents: int, is_pairwise: bool) -> list[Pair]:
    """Every ordered pair of different agents, or else each agent paired with herself."""
    if is_pairwise:
        return list(permutations(range(agents), 2))
    return [(agent, agent) for agent in range(agents)]


def scaled(terms: Sum, factor: Fraction | int) -> Sum:
    """The sum times a constant. No term ever has a factor of 0."""
    if factor == 0:
        return ()
    return tuple(Term(term.factor * factor, term.word) for term in terms)


def added(*sums: Sum) -> Sum:
    """One sum with a term for each word. Terms that cancel are dropped."""
    factors: dict[Word | None, Fraction] = {}
    for terms in sums:
        for factor, word in terms:
            factors[word] = factors.get(word, 0) + factor
    return tuple(Term(factor, word) for word, factor in factors.items() if factor)


def negated(formula: Formula) -> Formula:
    """The opposite formula, by De Morgan's laws. The opposite of `a >= 0` is `-a > 0`."""
    if isinstance(formula, Comparison):
        terms, alpha_terms = scaled(formula.terms, -1), scaled(formula.alpha_terms, -1)
        return Comparison(terms, not formula.is_strict, alpha_terms)
    if isinstance(formula, Flag):
        return Flag(formula.word, not formula.is_positive)
    parts = tuple(map(negated, formula.parts))
    return AnyOf(parts) if isinstance(formula, AllOf) else AllOf(parts)


def leaves_of(formula: Formula) -> Iterator[Comparison | Flag]:
    """Its comparisons and flags, from left to right."""
    if isinstance(formula, AllOf | AnyOf):
        for part in formula.parts:
            yield from leaves_of(part)
    else:
        yield formula


def words_in(formula: Formula) -> tuple[Word, ...]:
    """Each word once, in the order of first use."""
    words: list[Word | None] = []
    for leaf in leaves_of(formula):
        if isinstance(leaf, Flag):
            words.append(leaf.word)
        else:
            words += [term.word for term in (*leaf.terms, *leaf.alpha_terms)]
    return tuple(word for word in dict.fromkeys(words) if word is not None)
