"""The four kinds of question, as users write them in Python, in a config and as an id."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Literal

from subdiv.checks.guarantees import Guarantee
from subdiv.errors import InputError
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.numbers import to_count
from subdiv.notions.catalogue import (
    NO_NOTIONS,
    PARETO_OPTIMAL,
    Notion,
    as_list,
    find_notion,
    read_notions,
)
from subdiv.notions.ids import Call, read_id, write_id
from subdiv.questions.problem import WELFARES, Problem, pose
from subdiv.shares import shares_of
from subdiv.text.phrases import counted, unknown

Kind = Literal["exists", "highest", "price", "count"]

#: For each kind of question, the key under which it lists the notions that must hold.
_NOTIONS_KEY: dict[Kind, str] = {
    "exists": "exists",
    "highest": "subject_to",
    "price": "of",
    "count": "count",
}
QUESTION_KINDS = tuple(_NOTIONS_KEY)
#: The kinds that have an objective.
_OPTIMISING_KINDS = ("highest", "price")


@dataclass(frozen=True)
class Question:
    """What `exists`, `highest`, `price` and `count` return. Call it on an instance for the answer.

    It ranges over the allocations that hand out every valued good, `discards` aside, and that cut
    a good only among those who can divide it.
    """

    kind: Kind
    #: What an allocation must meet, beside Pareto optimality.
    notions: tuple[Notion, ...]
    pareto_optimal: bool = False
    #: The most goods that may be left over, in whole or in part.
    discards: int = 0
    #: For `highest` and `price`: one of `WELFARES`, or the notion whose alpha is raised.
    objective: str | Notion | None = None

    def __call__(self, instance: Instance, *, budget: int | None = None) -> Finding:
        """The answer for one instance. `budget` counts search nodes, as for the exact solvers."""
        from subdiv.questions.answering import answer_one  # late, as it loads the solvers

        return answer_one(self, shares_of(instance), budget)

    @cached_property
    def id(self) -> str:
        """Its name in the `algorithm` column, which `read_questions` reads back."""
        demands = [notion.id for notion in self.notions]
        if self.pareto_optimal:
            demands.append(PARETO_OPTIMAL)
        keywords = {"discards": self.discards} if self.discards else {}
        if self.objective is None:
            return write_id(self.kind, demands, keywords)
        arguments = [str(self.objective)]
        if demands:
            arguments.append(f"{_NOTIONS_KEY[self.kind]}=[{','.join(demands)}]")
        return write_id(self.kind, arguments, keywords)

    @property
    def demands(self) -> str:
        """What an allocation must be, for people: "EFX and Pareto optimal"."""
        labels = [notion.label for notion in self.notions]
        if self.pareto_optimal:
            labels.append("Pareto optimal")
        return " and ".join(labels)

    @property
    def label(self) -> str:
        """Its name for people, such as "utilitarian price of EF1M"."""
        fair = self.demands
        if isinstance(self.objective, Notion):
            highest = f"highest alpha for {self.objective.label}"
        else:
            highest = f"highest {self.objective} welfare"
        label = {
            "exists": f"existence of {fair}",
            "count": f"number of {fair} allocations",
            "price": f"{self.objective} price of {fair}",
            "highest": f"{highest} under {fair}" if fair else highest,
        }[self.kind]
        return f"{label} (up to {counted(self.discards, 'discard')})" if self.discards else label

    @property
    def guarantee(self) -> Guarantee:
        """What every allocation that it gives must pass."""
        return Guarantee(
            notions=self.notions, max_discarded=self.discards, pareto_optimal=self.pareto_optimal
        )

    @property
    def all_notions(self) -> tuple[Notion, ...]:
        """Those that must hold, and the one whose alpha is raised."""
        if isinstance(self.objective, Notion):
            return (*self.notions, self.objective)
        return self.notions

    def problem(self, agents: int, goods: int) -> Problem:
        """The question written out for one size. Mistakes in its notions are refused here."""
        problem = pose(self.notions, self.objective, agents, goods)
        # A Pareto optimal allocation leaves nothing over.
        discards = 0 if self.pareto_optimal else min(self.discards, goods)
        return replace(problem, pareto_optimal=self.pareto_optimal, discards=discards)

    def __str__(self) -> str:
        return self.id

    __repr__ = __str__


def exists(*notions: Any, discards: int = 0) -> Question:
    """Ask whether some allocation meets all of these notions.

    Parameters
    ----------
    *notions
        Names, functions under `notion`, or dicts such as ``{"name": "efx", "alpha": "9/10"}``.
        "non_wasteful" and "pareto_optimal" may be among them.
    discards : int, default 0
        The most goods that may be left over, in whole or in part.

    Returns
    -------
    callable
        The question. ``question(instance, budget=None)`` gives a `Finding`, whose `value` is the
        fewest goods that must be discarded. A question also stands wherever an algorithm does.

    Examples
    --------
    >>> import subdiv
    >>> subdiv.exists("ef")(subdiv.Instance([[2, 1], [2, 1]])).status
    'none_exists'
    >>> subdiv.exists("ef")(subdiv.Instance([[2, 1], [2, 1]], divisible=True)).status
    'ok'
    """
    return _only(_questions("exists", None, _flattened(notions), discards))


def highest(objective: Any, *, subject_to: Any = (), discards: int = 0) -> Question:
    """Ask for the largest alpha of a notion that some allocation meets, or for the most welfare.

    Parameters
    ----------
    objective : notion, "utilitarian" or "egalitarian"
        A notion needs a parameter ``alpha``, and must get harder as that grows. Welfare is on the
        scale of the result columns.
    subject_to : list, optional
        Notions that the allocation must meet, as in `exists`.
    discards : int, default 0
        As in `exists`.

    Returns
    -------
    callable
        The question. Its `Finding` has the optimum as its `value`, or None if there is no limit.
        Where allocations only come arbitrarily close to the optimum, its message says so.

    Examples
    --------
    >>> import subdiv
    >>> subdiv.highest("ef")(subdiv.Instance([[3, 1, 1], [3, 1, 1]])).value
    Fraction(2, 3)
    """
    return _only(_questions("highest", objective, subject_to, discards))


def price(welfare: str, *, of: Any, discards: int = 0) -> Question:
    """Ask for the price of fairness: the most welfare, over the most that a fair allocation has.

    Parameters
    ----------
    welfare : {"utilitarian", "egalitarian"}
        Each agent's utility counts as a part of her total.
    of : list
        The notions that make an allocation fair, as in `exists`.
    discards : int, default 0
        As in `exists`.

    Returns
    -------
    callable
        The question. Its `Finding` has the price, 1 or more, and the best fair allocation.

    Examples
    --------
    >>> import subdiv
    >>> subdiv.price("utilitarian", of=["ef1"])(subdiv.Instance([[4, 4, 3], [6, 6, 0]])).value
    Fraction(28, 25)
    """
    return _only(_questions("price", welfare, of, discards))


def count(*notions: Any) -> Question:
    """Ask how many allocations meet all of these notions.

    It is refused for an instance in which two agents can divide a good, as there are then
    infinitely many allocations. In a sweep, such a row is undecided.

    Parameters
    ----------
    *notions
        As in `exists`.

    Returns
    -------
    callable
        The question. Its `Finding` has the number as its `value`, and one of the allocations.

    Examples
    --------
    >>> import subdiv
    >>> subdiv.count("ef1")(subdiv.Instance([[1, 1, 1], [1, 1, 1]])).value
    Fraction(6, 1)
    """
    return _only(_questions("count", None, _flattened(notions), 0))


def names_questions(item: object) -> bool:
    """Whether an entry of `algorithms` is for `read_questions`."""
    if isinstance(item, str):
        kind, bracket, _ = item.partition("(")
        return bool(bracket) and kind.strip() in QUESTION_KINDS
    if isinstance(item, Mapping):
        names_algorithm = "name" in item or "function" in item
        return not names_algorithm and any(kind in item for kind in QUESTION_KINDS)
    return isinstance(item, Question)


def read_questions(item: Any, own: Mapping[str, Notion] = NO_NOTIONS) -> list[Question]:
    """The questions in an id, or in a config's mapping. Lists of values give one for each.

    >>> read_questions({"price": "utilitarian", "of": [{"name": "mms", "alpha": ["1/2", 1]}]})
    [price(utilitarian,of=[mms(alpha=1/2)]), price(utilitarian,of=[mms])]
    >>> read_questions("exists(efm, non_wasteful, discards=1)")
    [exists(efm,non_wasteful,discards=1)]
    """
    if isinstance(item, Question):
        return [item]
    given = question_keys(item) if isinstance(item, str) else dict(item)
    kinds = [kind for kind in QUESTION_KINDS if kind in given]
    if len(kinds) != 1:
        raise InputError(f"a question has exactly one of the keys {', '.join(QUESTION_KINDS)}")
    (kind,) = kinds
    notions_key = _NOTIONS_KEY[kind]
    keys = dict.fromkeys([kind, notions_key])
    if kind != "count":
        keys["discards"] = None
    for name in given:
        if name not in keys:
            raise unknown(f"key of a question with {kind}", name, keys)
    all_discards = as_list(given.get("discards", 0))
    if not all_discards:
        raise InputError("discards must be a whole number, or a list of them")
    objective = given[kind] if kind in _OPTIMISING_KINDS else None
    questions = []
    for discards in all_discards:
        questions += _questions(kind, objective, given.get(notions_key), discards, own)
    return questions


def question_keys(text: str) -> dict[str, Any]:
    """The mapping that the id of a question stands for."""
    call = read_id(text)
    if call.name not in _OPTIMISING_KINDS:
        return call.keywords | {call.name: list(call.arguments)}
    if len(call.arguments) != 1:
        example = "highest(utilitarian,subject_to=[ef1]) or price(utilitarian,of=[ef1])"
        raise InputError(f"cannot read {text!r}: name one thing to raise, as in {example}")
    return call.keywords | {call.name: call.arguments[0]}


def _questions(
    kind: Kind, objective: Any, demands: Any, discards: Any, own: Mapping[str, Notion] = NO_NOTIONS
) -> list[Question]:
    """A question for each way to choose among the lists of values in the demanded notions."""
    listed = as_list(demands)
    if not listed and kind != "highest":
        raise InputError(f"{kind} needs at least one notion, such as ef1")
    others = [item for item in listed if _bare_name(item) != PARETO_OPTIMAL]
    is_pareto = len(others) < len(listed)
    discards = to_count(discards, "discards")
    if kind in _OPTIMISING_KINDS:
        objective = _read_objective(kind, objective, own)
    questions = []
    for notions in product(*(read_notions([item], own) for item in others)):
        question = Question(kind, read_notions(notions), is_pareto, discards, objective)
        read_notions(question.all_notions)  # which refuses two notions of one name
        questions.append(question)
    return questions


def _read_objective(kind: Kind, objective: Any, own: Mapping[str, Notion]) -> str | Notion:
    """One of `WELFARES`, or a notion whose alpha is left open."""
    name = _bare_name(objective)
    if name in WELFARES:
        return name
    if kind == "price" or name == "nash":
        raise unknown("welfare", name or objective, WELFARES)
    notion = find_notion(objective, own)
    if "alpha" not in notion.parameters:
        raise InputError(
            f"highest raises a notion's alpha, and {notion.name} has no such parameter. "
            "Give it one, or ask for utilitarian or egalitarian welfare"
        )
    if "alpha" in dict(notion.values):
        raise InputError(f"highest finds the alpha of {notion.name}, so do not give it one")
    return notion


def _bare_name(item: object) -> str | None:
    """The text, or the name of a call without arguments. None for anything else."""
    if isinstance(item, Call) and not item.arguments and not item.keywords:
        return item.name
    return item if isinstance(item, str) else None


def _flattened(notions: Iterable[Any]) -> list[Any]:
    return [item for each in notions for item in as_list(each)]


def _only(questions: list[Question]) -> Question:
    if len(questions) != 1:
        raise InputError("give each parameter one value here, and ask a question for each")
    return questions[0]
