"""Every algorithm, with what it promises. Help texts, config checks and row checks read this."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal

from subdiv.checks.guarantees import NOTION_NAMES, Guarantee, InstanceClass
from subdiv.errors import InputError
from subdiv.model.numbers import common_denominator
from subdiv.notions.catalogue import NO_NOTIONS, NOTIONS, Notion, swept
from subdiv.notions.definitions import weights_for
from subdiv.notions.ids import read_id, write_id
from subdiv.questions.question import QUESTION_KINDS, Question, names_questions, read_questions
from subdiv.text.phrases import unknown


@dataclass(frozen=True)
class Algorithm:
    """An entry of the registry. It names its function's module, which loads only when it runs."""

    id: str
    #: Where it comes from, such as a theorem of the paper.
    source: str
    summary: str
    guarantee: Guarantee
    #: The only number of agents that it supports, or None for any.
    agents: int | None = None
    #: How its function is called: a kernel with the `Division` of one instance, and a solver with
    #: rows of a batch.
    kind: Literal["kernel", "solver"] = "kernel"
    #: Algorithms to try before a solver. An allocation of theirs that meets the guarantee will do.
    try_first: tuple[str, ...] = ()
    #: The tree searches that a solver runs, by their modules in `subdiv.solvers.tree_search`.
    searches: tuple[str, ...] = ()
    #: False if it never reads the maximin shares, so that a single call need not compute them.
    needs_shares: bool = True
    #: False if its cuts always fall on whole ticks, so that a single call may run compiled.
    rounds_cuts: bool = True
    #: True if it reads the shares that the agents would have if nothing were divisible.
    shares_in_whole_goods: bool = False
    #: True if a sweep runs it only when `algorithms` names it.
    only_when_named: bool = False
    #: Raise this whenever a change gives any instance another row. Stored runs compare it.
    version: int = 1
    #: For an algorithm that takes the agents' weights: those given, or none for equal ones.
    weights: tuple[int | Fraction, ...] | None = None
    #: Set if this entry was made from a question, which then answers in place of a function.
    question: Question | None = None

    @property
    def name(self) -> str:
        """Its id without any parameters."""
        return self.id.partition("(")[0]

    def supports(self, agents: int) -> bool:
        return self.agents in (None, agents)

    def check_agents(self, agents: int) -> None:
        if not self.supports(agents):
            raise InputError(f"{self.id} needs exactly {self.agents} agents, not {agents}")

    def check_size(self, agents: int, goods: int) -> None:
        """Refuse, before any work, whatever keeps it from running on instances of this size."""
        self.check_agents(agents)
        if self.weights:
            self.whole_weights(agents)
        if self.question:
            self.question.problem(agents, goods)

    def whole_weights(self, agents: int) -> list[int]:
        """Its weights, scaled to integers."""
        try:
            weights = list(map(Fraction, weights_for(agents, self.weights or ())))
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None
        whole = [int(weight * common_denominator(weights)) for weight in weights]
        if max(whole) >= 2**62:
            raise InputError(f"{self.name}: the weights have too many digits. Round them")
        return whole

    @property
    def is_question(self) -> bool:
        """Whether it may answer that no allocation exists, and is not meant to be compared."""
        return self.question is not None or self.id in EXISTENCE_IDS

    def as_question(self, agents: int) -> Question | None:
        """What it answers for so many agents, in general terms. None if it is no such question."""
        if self.id == "best_mms":
            return Question("highest", (), objective=NOTIONS["mms"])
        if self.id not in EXISTENCE_IDS:
            return self.question
        wanted, notions = self.guarantee, self.guarantee.notions
        if ratio := wanted.ratio(agents):
            notions = (NOTIONS["mms"].with_values({"alpha": ratio}), *notions)
        return Question("exists", notions, wanted.pareto_optimal, wanted.discard_limit(agents) or 0)

    @cached_property
    def module(self) -> str:
        if self.kind == "solver":
            return "subdiv.algorithms.exact"
        return f"subdiv.algorithms.{self.name}"

    @cached_property
    def function(self) -> Callable[..., Any]:
        return getattr(importlib.import_module(self.module), self.name)

    @cached_property
    def branches(self) -> tuple[str, ...]:
        """The names of a kernel's branches, by their code."""
        return tuple(branch.name.lower() for branch in importlib.import_module(self.module).Branch)


def _notions(*names: str) -> tuple[Notion, ...]:
    return tuple(NOTIONS[name] for name in names)


def _weighted_guarantee(weights: tuple[int | Fraction, ...]) -> Guarantee:
    always = _notions("non_wasteful")
    fair = NOTIONS["weighted_ef1"].with_values({"weights": weights})
    stronger = Guarantee(notions=(fair, *always))
    return Guarantee(notions=always, stronger=(InstanceClass.INDIVISIBLE, stronger))


_TWO_THIRDS, _HALF = Fraction(2, 3), Fraction(1, 2)
_BEST_KNOWN = ((2, _TWO_THIRDS), (3, _TWO_THIRDS))

_ENTRIES = (
    Algorithm(
        "mms_two_agents",
        "Algorithm 2, Theorem 3.5",
        "high-valued goods, or else cut and choose on whole goods",
        Guarantee(mms=_TWO_THIRDS),
        agents=2,
    ),
    Algorithm(
        "mms_three_agents",
        "Algorithm 3, Theorem 3.6",
        "reduce to two agents, or else cut a common divisible good",
        Guarantee(mms=_TWO_THIRDS),
        agents=3,
    ),
    Algorithm(
        "mms_half",
        "Algorithm 4, Theorem 3.15",
        "high-valued goods, then bag filling",
        Guarantee(mms=_HALF),
    ),
    Algorithm(
        "efxm_charity",
        "Algorithm 5, Theorem 4.5",
        "an EFX partition, mended by cutting or discarding one good",
        Guarantee(notions=_notions("efxm", "non_wasteful"), max_discarded=1),
        agents=2,
        needs_shares=False,
        rounds_cuts=False,
    ),
    Algorithm(
        "ef1m_round_robin",
        "Algorithm 6, Theorem 4.7",
        "round robin in an order that protects each good's divider",
        Guarantee(notions=_notions("ef1m", "non_wasteful")),
        needs_shares=False,
        rounds_cuts=False,
    ),
    Algorithm(
        "mms_polished",
        "beyond the paper",
        "the guaranteed allocation and other cheap ones, improved by local search",
        Guarantee(mms=_HALF, mms_by_agents=_BEST_KNOWN, notions=_notions("non_wasteful")),
    ),
    Algorithm(
        "round_robin",
        "baseline",
        "agents take turns picking whole goods",
        Guarantee(notions=_notions("non_wasteful")),
        needs_shares=False,
        rounds_cuts=False,
    ),
    Algorithm(
        "equal_split",
        "baseline",
        "every good is cut into equal parts, usable or not",
        Guarantee(notions=_notions("ef")),
        needs_shares=False,
        rounds_cuts=False,
    ),
    Algorithm(
        "max_welfare",
        "baseline",
        "each good goes whole to the agent with the highest normalised value",
        Guarantee(notions=_notions("non_wasteful")),
        needs_shares=False,
        rounds_cuts=False,
    ),
    Algorithm(
        "naive_cut_and_choose",
        "baseline, Section 1",
        "the cutter ignores what the chooser can divide",
        Guarantee(),
        agents=2,
    ),
    Algorithm(
        "envy_cycle",
        "baseline, Lipton et al.",
        "an unenvied agent picks a whole good, and bundles move along cycles of envy",
        Guarantee(stronger=(InstanceClass.INDIVISIBLE, Guarantee(notions=_notions("ef1m")))),
        needs_shares=False,
        rounds_cuts=False,
        only_when_named=True,
    ),
    Algorithm(
        "mms_three_quarters",
        "baseline, Akrami et al.",
        "four reduction rules, then bag filling, all in whole goods",
        Guarantee(
            notions=_notions("non_wasteful"),
            stronger=(
                InstanceClass.INDIVISIBLE,
                Guarantee(mms=Fraction(3, 4), notions=_notions("non_wasteful")),
            ),
        ),
        rounds_cuts=False,
        shares_in_whole_goods=True,
        only_when_named=True,
    ),
    Algorithm(
        "efm_mixed",
        "baseline, Bei, Li, Liu, Liu and Lu",
        "round robin, then slices of the goods that all can divide to the unenvied",
        Guarantee(stronger=(InstanceClass.AGREED, Guarantee(notions=_notions("efm")))),
        needs_shares=False,
        rounds_cuts=False,
        only_when_named=True,
    ),
    Algorithm(
        "weighted_picking",
        "baseline, Chakraborty et al.",
        "the agent with the fewest picks for her weight picks a whole good",
        _weighted_guarantee(()),
        needs_shares=False,
        rounds_cuts=False,
        only_when_named=True,
        weights=(),
    ),
)

_CHEAP_ENVY_ALGORITHMS = ("ef1m_round_robin", "round_robin")


def _envy_question(name: str, notion: str, *, charity: bool) -> Algorithm:
    extent = "with at most n - 1 goods discarded" if charity else "of all the goods"
    return Algorithm(
        name,
        "open question, Section 4.1" if charity else "Theorem 4.4",
        f"is there a non-wasteful {NOTION_NAMES[notion]} allocation {extent}?",
        Guarantee(
            notions=_notions(notion, "non_wasteful"),
            max_discarded=int(charity),
            discards_grow=charity,
        ),
        kind="solver",
        try_first=_CHEAP_ENVY_ALGORITHMS,
        searches=("envy",),
        version=2,
    )


_SOLVERS = (
    Algorithm(
        "best_mms",
        "exact optimum",
        "the best MMS ratio that the instance admits",
        # No ratio: over inexact shares, the optimum need not meet the theorems' bounds.
        Guarantee(notions=_notions("non_wasteful")),
        kind="solver",
        searches=("targets",),
        version=2,
    ),
    Algorithm(
        "max_nash",
        "exact optimum, Section 4.2",
        "the most agents served, and then the highest product of utilities",
        Guarantee(notions=_notions("non_wasteful"), pareto_optimal=True),
        kind="solver",
        searches=("nash",),
        version=2,
    ),
    Algorithm(
        "leximin",
        "exact optimum",
        "the highest lowest utility, then the next, each as a part of the agent's total",
        Guarantee(notions=_notions("non_wasteful"), pareto_optimal=True),
        kind="solver",
        searches=("targets",),
    ),
)

_EXISTENCE_SOLVERS = (
    Algorithm(
        "exists_ef",
        "question, Dickerson et al.",
        "is there a non-wasteful EF allocation of all the goods?",
        Guarantee(notions=_notions("ef", "non_wasteful")),
        kind="solver",
        searches=("envy",),
    ),
    Algorithm(
        "exists_proportional",
        "question",
        "is there a proportional allocation?",
        Guarantee(notions=_notions("proportional", "non_wasteful")),
        kind="solver",
        searches=("targets",),
    ),
    Algorithm(
        "exists_mms",
        "question",
        "is there an allocation that gives everyone her full maximin share?",
        Guarantee(mms=Fraction(1), notions=_notions("non_wasteful")),
        kind="solver",
        try_first=("mms_polished",),
        searches=("targets",),
    ),
    Algorithm(
        "exists_two_thirds_mms",
        "open question, Section 3.4",
        "is there a 2/3-MMS allocation?",
        Guarantee(mms=_TWO_THIRDS),
        kind="solver",
        try_first=("mms_polished",),
        searches=("targets",),
        version=2,
    ),
    Algorithm(
        "exists_ef1m_pareto",
        "open question, Section 4.2",
        "is there an EF1M and Pareto optimal allocation?",
        Guarantee(notions=_notions("ef1m", "non_wasteful"), pareto_optimal=True),
        kind="solver",
        searches=("nash",),
        version=2,
    ),
    _envy_question("exists_efm_charity", "efm", charity=True),
    _envy_question("exists_efxm_charity", "efxm", charity=True),
    _envy_question("exists_complete_efm", "efm", charity=False),
    _envy_question("exists_complete_efxm", "efxm", charity=False),
)

ALGORITHMS = {entry.id: entry for entry in (*_ENTRIES, *_SOLVERS, *_EXISTENCE_SOLVERS)}
#: The solvers that answer whether an allocation exists.
EXISTENCE_IDS = tuple(entry.id for entry in _EXISTENCE_SOLVERS)
#: Like an algorithm's `version`, for the answers to all questions.
QUESTIONS_VERSION = 1
#: What a sweep runs when `algorithms` is null.
DEFAULT_ALGORITHMS = tuple(entry.id for entry in _ENTRIES if not entry.only_when_named)


def find_algorithm(
    item: Any, agents: int | None = None, notions: Mapping[str, Notion] = NO_NOTIONS
) -> Algorithm:
    """The entry for an id or a question, which must support `agents` if that is given.

    `notions` are the user's own, which the id of a question may name.
    """
    if isinstance(item, str) and item in ALGORITHMS:
        entries = [ALGORITHMS[item]]
    else:
        entries = read_algorithms(item, notions)
    if len(entries) != 1:
        raise InputError(f"give {entries[0].name} one value for each parameter here, not a list")
    if agents is not None:
        entries[0].check_agents(agents)
    return entries[0]


def read_algorithms(item: Any, notions: Mapping[str, Notion] = NO_NOTIONS) -> list[Algorithm]:
    """The entries for an item of `algorithms` that is no function of a user's.

    >>> [entry.id for entry in read_algorithms({"name": "weighted_picking", "weights": [1, 2]})]
    ['weighted_picking(weights=[1,2])']
    >>> [entry.id for entry in read_algorithms({"exists": ["efm"], "discards": [0, 1]})]
    ['exists(efm)', 'exists(efm,discards=1)']
    """
    if isinstance(item, Algorithm):
        return [item]
    if names_questions(item):
        return [_entry_for(question) for question in read_questions(item, notions)]
    name, given = item, {}
    if isinstance(item, Mapping):
        given = dict(item)
        name = given.pop("name", item)
    elif isinstance(item, str) and item.partition("(")[0] in ALGORITHMS:
        name, arguments, given = read_id(item)
        if arguments:
            raise InputError(f"give the parameters of {name} by name")
    if not isinstance(name, str):
        raise InputError(f"algorithms must be names or functions, not {name!r}")
    if name in QUESTION_KINDS:
        raise InputError(f"{name} needs its notions, as in exists(efx) or highest(pmms)")
    if name not in ALGORITHMS:
        raise unknown("algorithm", name, ALGORITHMS)
    entry = ALGORITHMS[name]
    defaults = {} if entry.weights is None else {"weights": ()}
    for key in given:
        if key not in defaults:
            raise unknown(f"parameter of {name}", key, defaults)
    return [_with_weights(entry, **values) for values in swept(given, defaults)]


def _with_weights(entry: Algorithm, weights: Any = ()) -> Algorithm:
    if weights == ():
        return entry
    variant = replace(entry, id=write_id(entry.id, (), {"weights": weights}), weights=weights)
    variant.whole_weights(len(weights) if isinstance(weights, tuple) else 1)  # refuses bad ones
    return replace(variant, guarantee=_weighted_guarantee(weights))


def _entry_for(question: Question) -> Algorithm:
    return Algorithm(
        question.id,
        "question",
        question.label,
        question.guarantee,
        kind="solver",
        version=QUESTIONS_VERSION,
        question=question,
    )
