"""The results that a run has, under the names by which specs and frames know them.

A *result* is what a figure shows on its y axis. It is of one of three kinds, each with its own
statistics: see `ResultKind`. Which results there are depends on the run's metrics, notions and
questions.
"""

from collections.abc import Collection, Iterable, Sequence
from enum import Enum, auto

from pipeline.plugins import BUILT_IN_METRICS, Plugins
from pipeline.report.algorithm_ids import AlgorithmIds, notion_without
from pipeline.report.specs import NotApplicable
from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.engine.registry import EXISTENCE_IDS
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion, find_notion
from subdiv.questions.question import names_questions
from subdiv.text.phrases import unknown

STANDARD_MEASURES = ("mms_ratio", "utilitarian", "nash", "egalitarian", "discarded_goods")
#: The quantiles that frames give of every measure: the column and the level of each.
QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
VALUE = "value"
PARETO_EXACT = "pareto_exact"
#: Goes before a notion's parameter, and before a notion whose id means something else here.
NOTION_PREFIX = "notion."

#: The rates that are no verdict's, each with the counts that are its numerator and denominator.
OTHER_RATES = {
    "discards": ("discarding", "ok"),
    "undecided": ("undecided", "rows"),
    "failed": ("failed", "rows"),
}

_WORSE_IF_HIGHER = ("discarded_goods", "seconds")
#: Results, and columns of frames, that a user's notion must not be mistaken for.
_RESERVED = {
    "exists", "discards", "undecided", "failed", "seconds", "planned", "rows", "ok", "cells",
    "none_exists", "violations", "no_ratio", "inexact", "count", "mean", "mean_cells", "low",
    "high", "sd", "min", "max", *QUANTILES, "worst_instance", "place", "mark", "ink",
}  # fmt: skip
_RATE_SUFFIXES = ("low", "high", "count", "passed")


class ResultKind(Enum):
    #: A number for each row, such as the MMS ratio, a metric or a price.
    MEASURE = auto()
    #: How often something holds of a row, such as a notion's verdict.
    RATE = auto()
    #: How often a question is answered yes. Undecided rows leave that rate within a range.
    ANSWER = auto()


class ResultNames:
    """The results of one run."""

    def __init__(
        self,
        metrics: Iterable[str],
        notions: Iterable[str],
        algorithms: Sequence[str],
        ids: AlgorithmIds,
        plugins: Plugins,
    ) -> None:
        self._ids = ids
        self._plugins = plugins
        self.metrics = sorted(metrics)
        self.questions = [name for name in algorithms if ids.is_question(name)]
        #: Whether `value` holds the numbers of questions. A user's metric may have that name.
        self.has_values = any(map(ids.question, algorithms)) and VALUE not in self.metrics
        self.measures = list(STANDARD_MEASURES)
        if self.has_values:
            self.measures.append(VALUE)
        self.measures += self.metrics

        standard_verdicts = [*NOTION_NAMES, "pareto_optimal", "guarantee_met"]
        if PARETO_EXACT not in self.metrics:
            standard_verdicts.append(PARETO_EXACT)
        #: The run's notions beyond the standard ones, by name.
        self.notions = self._name_notions(notions, standard_verdicts)
        #: The stored column of each verdict, by name.
        self.verdicts = {name: name for name in standard_verdicts}
        self.verdicts |= {name: notion.id for name, notion in self.notions.items()}

    @property
    def all_notions(self) -> list[str]:
        return [*NOTION_NAMES, *self.notions]

    @property
    def names(self) -> list[str]:
        """Every result of the run."""
        return [*self.measures, *self.verdicts, *OTHER_RATES, "exists", *self.questions]

    def kind_of(self, result: str) -> ResultKind:
        """Raises `NotApplicable` for a result that another run may have, or else `InputError`."""
        if result in self.measures:
            return ResultKind.MEASURE
        if result in self.verdicts or result in OTHER_RATES:
            return ResultKind.RATE
        if result == "exists" or result in self.questions:
            return ResultKind.MEASURE if self._ids.asks_for_a_number(result) else ResultKind.ANSWER
        error = unknown("result", result, self.names)
        optional = (*BUILT_IN_METRICS, *self._plugins.metrics, VALUE, *EXISTENCE_IDS)
        if result in optional or names_questions(result) or self.notion(result):
            raise NotApplicable(str(error))
        raise error

    def column_of(self, measure: str) -> str:
        """The stored column behind a measure. A question's id stands for its `value`."""
        return measure if measure in self.measures else VALUE

    def is_question(self, result: str) -> bool:
        """Whether it is the id of a question, and not also the name of a column."""
        is_column = result in self.measures or result in self.verdicts
        return self._ids.is_question(result) and not is_column

    def is_value(self, result: str) -> bool:
        """Whether it is the number that one question gives, or that all of them give."""
        return self.has_values and (result == VALUE or self._ids.asks_for_a_number(result))

    def is_worse_if_higher(self, measure: str, algorithms: Iterable[str]) -> bool | None:
        """Whether its worst value is its highest. None if that differs among these questions."""
        if not self.is_value(measure):
            return measure in _WORSE_IF_HIGHER
        kinds = {self._ids.question_kind(name) for name in algorithms} - {None}
        # The value of `exists` is the number of goods discarded.
        answers = {kind in ("exists", "price") for kind in kinds}
        return answers.pop() if len(answers) == 1 else None

    def notion(self, name: str) -> Notion | None:
        """The notion that a name or an id stands for, whether the run has it or not."""
        if name in self.notions:
            return self.notions[name]
        try:
            return find_notion(name, self._plugins.own_notions)
        except InputError:
            return None

    def canonical(self, name: str) -> str:
        """The name of the notion that a user means, who may write 0.9 for 9/10."""
        notion = self.notion(name) if "(" in name else None
        return notion.id if notion else name

    def notion_variants(self, name: str, keys: Collection[str]) -> dict[str, Notion]:
        """The run's notions that differ from this one in nothing but these parameters."""
        wanted = self.notion(name)
        if wanted is None:
            return {}
        variants = {}
        for other in self.all_notions:
            notion = self.notion(other)
            if notion and notion_without(notion, keys) == notion_without(wanted, keys):
                variants[other] = notion
        return variants

    def question_variants(self, name: str, keys: Collection[str]) -> list[str]:
        """The run's questions that differ from this one in nothing but these parameters."""
        without = self._ids.without_parameters
        return [other for other in self.questions if without(other, keys) == without(name, keys)]

    def _name_notions(self, notions: Iterable[str], standard: list[str]) -> dict[str, Notion]:
        """A notion goes by its id, with a prefix if that is also the name of another column."""
        further = [notion_id for notion_id in notions if notion_id not in standard]
        rates = [*standard, "discards", *further]
        reserved = _RESERVED | {f"{rate}_{suffix}" for rate in rates for suffix in _RATE_SUFFIXES}
        named = {}
        for notion_id in further:
            name = NOTION_PREFIX + notion_id if notion_id in reserved else notion_id
            named[name] = find_notion(notion_id, self._plugins.own_notions)
        return named
