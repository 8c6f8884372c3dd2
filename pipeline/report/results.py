"""The results that a run has: measures, which are averaged, and verdicts, which have rates."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from pipeline.report.queries import MEASURES, QUANTILES
from subdiv.checks.notions import NOTION_NAMES
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion, find_notion

VALUE, PARETO_EXACT = "value", "pareto_exact"
#: What a notion's name starts with where its id means something else, and so does a parameter's.
OF_NOTION = "notion."

#: The results and the columns of frames that a user's notion must not be mistaken for.
_TAKEN = {
    *("exists", "discards", "undecided", "failed", "seconds", "planned", "rows", "ok", "cells"),
    *("none_exists", "violations", "no_ratio", "inexact", "count", "mean", "mean_cells", "low"),
    *("high", "sd", "min", "max", *QUANTILES, "worst_instance", "place", "mark", "ink"),
}
_PARTS_OF_A_RATE = ("low", "high", "count", "passed")


class Results:
    """The names under which specs and frames know the columns of one run."""

    def __init__(
        self,
        metrics: Iterable[str],
        notions: Iterable[str],
        own_notions: Mapping[str, Notion],
        has_questions: bool,
    ) -> None:
        self.metrics, self._own_notions = sorted(metrics), own_notions
        #: Whether `value` holds the numbers of questions. A user's metric may have that name.
        self.has_values = has_questions and VALUE not in self.metrics
        self.measures = [*MEASURES, *([VALUE] if self.has_values else []), *self.metrics]
        standard = [*NOTION_NAMES, "pareto_optimal", "guarantee_met"]
        if PARETO_EXACT not in self.metrics:
            standard.append(PARETO_EXACT)
        ids = [notion for notion in notions if notion not in standard]
        rates = [*standard, "discards", *ids]
        taken = _TAKEN | {f"{rate}_{part}" for rate in rates for part in _PARTS_OF_A_RATE}
        #: The run's notions beyond the standard ones, by name.
        self.notions = {
            OF_NOTION + one if one in taken else one: find_notion(one, own_notions) for one in ids
        }
        #: The stored column of each verdict.
        self.verdicts = {name: name for name in standard}
        self.verdicts |= {name: notion.id for name, notion in self.notions.items()}

    @property
    def all_notions(self) -> list[str]:
        return [*NOTION_NAMES, *self.notions]

    def notion(self, name: str) -> Notion | None:
        """The notion that a name or an id stands for, whether the run has it or not."""
        with suppress(InputError):
            return self.notions.get(name) or find_notion(name, self._own_notions)
        return None

    def canonical(self, name: str) -> str:
        """The name of the notion that a user means, who may write 0.9 for 9/10."""
        if "(" in name and (notion := self.notion(name)):
            return notion.id
        return name

    def variants(self, name: str, keys: Collection[str]) -> dict[str, Notion]:
        """The run's notions that differ from this one in these parameters at most."""
        wanted = self.notion(name)
        if wanted is None:
            return {}
        notions = {other: self.notion(other) for other in self.all_notions}
        return {
            other: notion
            for other, notion in notions.items()
            if notion and without(notion, keys) == without(wanted, keys)
        }


def without(notion: Notion, keys: Collection[str]) -> Notion:
    """With the defaults of these parameters."""
    return replace(notion, values=tuple(pair for pair in notion.values if pair[0] not in keys))
