"""The settings of a run, and the filter `where` on them. No rows are read.

A *setting* is what a figure can put on its x axis, or tell its lines and panels apart by:

- a cell's: `agents`, `divisible`, or a distribution's parameter, `distribution.noise`;
- `algorithm`, or a parameter in its id, `algorithm.threshold`;
- a notion's parameter, `notion.alpha`.

The distinct values of a setting are its *levels*. A level is None where a parameter is lacking.
"""

import dataclasses
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import pandas as pd

from pipeline.cell import Cell
from pipeline.plugins import Plugins
from pipeline.report.algorithm_ids import AlgorithmIds
from pipeline.report.result_names import NOTION_PREFIX, ResultNames
from pipeline.report.specs import NotApplicable
from pipeline.store import Run
from pipeline.store.faults import without_secrets
from subdiv.engine.registry import ALGORITHMS
from subdiv.errors import InputError
from subdiv.text.numbers import ABSENT
from subdiv.text.phrases import some_of, unknown

DISTRIBUTION_PREFIX = "distribution."
ALGORITHM_PREFIX = "algorithm."

#: Frames have these settings even if the run does not vary them.
_ALWAYS_SHOWN = ("distribution", "agents", "goods", "divisible")
_SHORT_NAMES = {"agents": "n", "goods": "m"}
_RANGE = re.compile(r"(?P<low>-?\d+(?:\.\d+)?)?\.\.(?P<high>-?\d+(?:\.\d+)?)?")
_MOST_CHOICES = 40
_MOST_LISTED = 8


@dataclass(frozen=True)
class Selection:
    """The cells and algorithms that pass a filter."""

    cells: dict[str, Cell]
    algorithms: list[str]
    #: The levels that passed, for each setting that the filter names.
    chosen: dict[str, list[Any]]

    def __str__(self) -> str:
        return "; ".join(
            f"{name} = {list_levels(name, values)}" for name, values in self.chosen.items()
        )


class RunSettings:
    """Every setting of a run, whether it varies or not."""

    def __init__(
        self,
        cells: Mapping[str, Cell],
        algorithms: Iterable[str],
        metrics: Iterable[str],
        plugins: Plugins,
        notions: Iterable[str] = (),
    ) -> None:
        self._cells = cells
        self.plugins = plugins
        self.ids = AlgorithmIds(plugins)
        ordered = self.sorted_algorithms(algorithms)
        self.results = ResultNames(metrics, notions, ordered, self.ids, plugins)
        #: The column `cell`, then the settings of each cell.
        self.cells = cells_frame(cells, varied_only=False)
        #: The column `algorithm`, then the parameters of each id.
        self.algorithms = self._algorithms_frame(ordered)
        keys = {key for notion in self.results.notions.values() for key, _ in notion.values}
        #: These settings choose among the columns of notions, where the others choose among rows.
        self.notion_parameters = [NOTION_PREFIX + key for key in sorted(keys)]
        self.names = [*self.cells.columns[1:], *self.algorithms.columns, *self.notion_parameters]

    @classmethod
    def of(cls, run: Run) -> "RunSettings":
        algorithms = (name for plan in run.planned.values() for name in plan.algorithms)
        plugins = Plugins.from_dict(run.manifest.plugins or {})
        return cls(run.cells, algorithms, run.metrics, plugins, run.notions)

    def sorted_algorithms(self, algorithms: Iterable[str]) -> list[str]:
        """The distinct ids: the registry's in its order, then the user's own, then questions.

        Variants are in the order of their parameters.
        """
        places = {name: place for place, name in enumerate(ALGORITHMS)}

        def key(algorithm: str) -> tuple:
            family = self.ids.family(algorithm)
            place = places.get(family, len(places))
            values = _as_columns("", self.ids.parameters(algorithm))
            parameters = sorted((name, _sort_key(value)) for name, value in values.items())
            return place, self.ids.is_question(algorithm), family, parameters, algorithm

        return sorted(set(algorithms), key=key)

    def levels(self, column: pd.Series) -> list[Any]:
        """The distinct values of a frame's column in reading order, be it `algorithm` or not."""
        return self.sorted_algorithms(column) if column.name == "algorithm" else levels(column)

    def sorted_by(self, frame: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        """The frame in the reading order of these settings, indexed afresh. Ties keep theirs."""

        def places(column: pd.Series) -> pd.Series:
            order = {level: place for place, level in enumerate(self.levels(column))}
            return column.map(lambda value: order[as_level(value)])

        return frame.sort_values(list(names), key=places, kind="stable", ignore_index=True)

    def combinations(self, frame: pd.DataFrame, names: Sequence[str]) -> list[tuple]:
        """The combinations of these settings' levels that the frame has, in reading order."""
        if not names:
            return [()]
        distinct = self.sorted_by(frame[list(names)].drop_duplicates(), names)
        return list(zip(*(_as_levels(distinct[name]) for name in names), strict=True))

    def are_questions(self, frame: pd.DataFrame) -> pd.Series:
        """For each entry of the frame, whether its algorithm is a question."""
        names = frame["algorithm"]
        return names.isin([name for name in set(names) if self.ids.is_question(name)])

    def canonical(self, name: str) -> str:
        """An id of a question or a notion as the run spells it. Any other name stays as it is."""
        return self.results.canonical(self.ids.canonical(name))

    def full_name(self, name: str, also: Sequence[str] = ()) -> str:
        """The setting that a user means, or one of the further names in `also`.

        A parameter needs no prefix unless two have one name. An own algorithm's may have the
        algorithm as its prefix, as in a sweep's overrides: `greedy.threshold`.
        """
        if name in self.names or name in also:
            return name
        owner, _, parameter = name.rpartition(".")
        if owner in self.plugins.algorithms and ALGORITHM_PREFIX + parameter in self.names:
            return ALGORITHM_PREFIX + parameter
        candidates = [known for known in self.names if without_prefix(known) == name]
        if len(candidates) == 1:
            return candidates[0]
        error = unknown("setting", name, candidates or [*self.names, *also])
        if owner:  # another sweep of the same experiment may well have this parameter
            raise NotApplicable(str(error))
        raise error

    def select(self, where: Mapping[str, Any] | None) -> Selection:
        """Apply a filter, which maps settings to a value, a range such as "6..10", or a list."""
        where = where or {}
        if not isinstance(where, Mapping):
            raise InputError(f"where must be a mapping, such as {{'agents': 3}}, not {where!r}")
        cells, algorithms = self.cells, self.algorithms
        chosen = {}
        for key, wanted in where.items():
            name = self.full_name(str(key), also=["cell"])
            if name in self.notion_parameters:
                raise InputError(f"where cannot choose {name}: name the notion under y")
            if name in self.cells:
                chosen[name] = self._matching_levels(self.cells[name], wanted)
                cells = _having(cells, name, chosen[name])
            else:
                chosen[name] = self._matching_levels(self.algorithms[name], wanted)
                algorithms = _having(algorithms, name, chosen[name])
        cell_ids = set(cells["cell"])
        kept = {key: cell for key, cell in self._cells.items() if key in cell_ids}
        selection = Selection(kept, list(algorithms["algorithm"]), chosen)
        if where and (cells.empty or algorithms.empty):
            raise NotApplicable(f"nothing in this run has all of: {selection}")
        return selection

    def _algorithms_frame(self, algorithms: list[str]) -> pd.DataFrame:
        """A built-in's parameter gets a column only if some id of the run spells it out."""
        explicit = {key for name in algorithms for key in self.ids.explicit_parameters(name)}
        records = []
        for name in algorithms:
            values = self.ids.parameters(name)
            if not self.ids.is_own(name):
                values = {key: value for key, value in values.items() if key in explicit}
            records.append({"algorithm": name} | _as_columns(ALGORITHM_PREFIX, values))
        return _frame(records, ["algorithm", *_keys_with_prefix(ALGORITHM_PREFIX, records)])

    def _matching_levels(self, column: pd.Series, wanted: Any) -> list[Any]:
        """The levels that a filter's value, range or list stands for. Each must match some."""
        name = str(column.name)
        known = self.levels(column)
        is_list = isinstance(wanted, Iterable) and not isinstance(wanted, str | Mapping)
        conditions = list(wanted) if is_list else [wanted]
        found = []
        for condition in conditions:
            if name == "algorithm":
                matching = [level for level in known if self.ids.matches(str(condition), level)]
            else:
                matching = [level for level in known if _matches(name, level, condition)]
            if not matching:
                error = unknown(f"{name} in this run", shareable(condition), _choices(name, known))
                raise NotApplicable(str(error))
            found += matching
        return [level for level in known if level in found]


def cells_frame(cells: Mapping[str, Cell], varied_only: bool = True) -> pd.DataFrame:
    """The cells in reading order: the column `cell`, then their settings."""
    records = [
        vars(cell) | _as_columns(DISTRIBUTION_PREFIX, cell.parameters) | {"cell": cell_id}
        for cell_id, cell in cells.items()
    ]
    fields = [field.name for field in dataclasses.fields(Cell) if field.name != "parameters"]
    names = list(_ALWAYS_SHOWN)
    for name in (*_keys_with_prefix(DISTRIBUTION_PREFIX, records), *fields):
        if name not in _ALWAYS_SHOWN and (not varied_only or _varies(name, records)):
            names.append(name)
    records.sort(key=lambda record: [_sort_key(record.get(name)) for name in (*names, "cell")])
    frame = _frame(records, ["cell", *names])
    return frame.astype({"cell": str, "agents": int, "goods": int, "divisible": float})


def levels(column: pd.Series) -> list[Any]:
    """The distinct values of a setting in reading order: None, then numbers, then text."""
    return sorted(set(_as_levels(column.drop_duplicates())), key=_sort_key)


def as_level(value: Any) -> Any:
    """A value from a frame, with None in place of pandas' several kinds of missing value."""
    return None if pd.isna(value) else value


def at_levels(frame: pd.DataFrame, names: Sequence[str], wanted: tuple) -> pd.DataFrame:
    """The part of a frame in which each of these settings has its level in `wanted`."""
    for name, level in zip(names, wanted, strict=True):
        is_wanted = frame[name].isna() if level is None else frame[name] == level
        frame = frame[is_wanted]
    return frame


def without_prefix(name: str) -> str:
    """The bare name of a parameter: `noise` for `distribution.noise`. Empty for other settings."""
    return name.partition(".")[2]


def short_name(name: str) -> str:
    return _SHORT_NAMES.get(name, name)


def level_text(name: str, level: Any) -> str:
    if pd.isna(level):
        return "default" if name.endswith("_budget") else ABSENT
    return f"{level:.12g}" if isinstance(level, float) else str(level)


def list_levels(name: str, values: list[Any]) -> str:
    """Some levels of a setting in a sentence. Many numbers are given by their range."""
    texts = [level_text(name, value) for value in values]
    are_numbers = not any(value is None or isinstance(value, str) for value in values)
    if len(texts) > _MOST_LISTED and are_numbers:
        return f"{len(texts)} values from {texts[0]} to {texts[-1]}"
    return some_of(texts, _MOST_LISTED)


def shareable(value: Any) -> Any:
    """Plain data without the secrets of its URIs, which an older release may have stored."""
    if isinstance(value, dict):
        return {key: shareable(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [shareable(entry) for entry in value]
    return without_secrets(value) if isinstance(value, str) else value


def _sort_key(value: Any) -> tuple[int, Any]:
    if pd.isna(value):
        return (0, 0)
    return (2, value) if isinstance(value, str) else (1, value)


def _matches(name: str, level: Any, condition: Any) -> bool:
    """Whether a level meets one condition. From the command line, every condition is text."""
    if level is None:
        return condition is None or str(condition).lower() in ("null", "default")
    if not isinstance(condition, str):
        return level == condition
    if name == "cell":
        return level.startswith(condition)
    if isinstance(level, str):
        return level == without_secrets(condition)
    if ends := _RANGE.fullmatch(condition):
        return float(ends["low"] or "-inf") <= level <= float(ends["high"] or "inf")
    try:
        if "/" in condition:
            return level == float(Fraction(condition))
        return level == json.loads(condition.lower())
    except (ValueError, ArithmeticError):
        return False


def _choices(name: str, known: list[Any]) -> list[str]:
    """The levels to offer in an error message."""
    texts = [level_text(name, level) for level in known if level is not None]
    if len(texts) > _MOST_CHOICES:
        return [*texts[:_MOST_CHOICES], f"and {len(texts) - _MOST_CHOICES:,} more"]
    return texts


def _having(frame: pd.DataFrame, name: str, wanted: list[Any]) -> pd.DataFrame:
    return frame.loc[[level in wanted for level in _as_levels(frame[name])]]


def _as_levels(column: pd.Series) -> list[Any]:
    return [as_level(value) for value in column.tolist()]


def _as_columns(prefix: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Parameters as a frame holds them: under a prefix, with a list or a mapping as JSON text."""
    columns = {}
    for name, value in shareable(dict(parameters)).items():
        is_nested = isinstance(value, list | dict)
        columns[prefix + name] = json.dumps(value, ensure_ascii=False) if is_nested else value
    return columns


def _keys_with_prefix(prefix: str, records: list[dict[str, Any]]) -> list[str]:
    return sorted({key for record in records for key in record if key.startswith(prefix)})


def _varies(name: str, records: list[dict[str, Any]]) -> bool:
    """A distribution's parameter varies only if it does so within one distribution."""
    seen = defaultdict(set)
    for record in records:
        group = record["distribution"] if name.startswith(DISTRIBUTION_PREFIX) else ""
        seen[group].add(record.get(name))
    return any(len(values) > 1 for values in seen.values())


def _frame(records: list[dict[str, Any]], names: list[str]) -> pd.DataFrame:
    columns = {}
    for name in names:
        values = [record.get(name) for record in records]
        # Left to itself, pandas would turn whole numbers into floats beside a missing one.
        columns[name] = pd.Series(values, dtype=object if None in values else None)
    return pd.DataFrame(columns)
