"""Run own functions in the caller's process: once for `allocate`, or in bulk for `evaluate`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from subdiv.checks.notions import Guarantee
from subdiv.engine.outcome import Outcome, TextColumn, result_columns
from subdiv.engine.registry import Algorithm, read_algorithms
from subdiv.engine.study import Study
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion, as_list, read_notions
from subdiv.own.calls import Calls, Seeds, random_state_kept, refusing
from subdiv.own.entries import (
    BUILT_IN_METRICS,
    SECONDS,
    Entry,
    is_own_function,
    read_entry,
    read_guarantee,
)
from subdiv.own.functions import OwnAlgorithm, check_metric, measure
from subdiv.text.phrases import unknown

_KEY_COLUMNS = ("agents", "goods", "instance", "algorithm")


@random_state_kept()
def run_once(study: Study, function: Any, seed: int) -> Outcome:
    """The allocation of a single instance. Exceptions pass through, with their tracebacks."""
    entry = read_entry("algorithms", function)
    seeds = Seeds((seed, "algorithms", entry.name), np.zeros(1, np.int64))
    with refusing(entry.name):
        algorithm = OwnAlgorithm(entry.function, entry.parameters)
        return algorithm.allocate(study.shares, Calls(seeds, raises=True))[0]


class _Own(NamedTuple):
    entry: Entry
    function: OwnAlgorithm
    guarantee: Guarantee


class Lineup:
    """The algorithms, notions and metrics of one `evaluate`. Creating it checks and compiles."""

    def __init__(self, algorithms: Any, notions: Any, metrics: Any, seed: int) -> None:
        self._seed, self.notions = seed, read_notions(notions)
        self._algorithms: dict[str, Algorithm | _Own] = {}
        #: None stands for a built-in.
        self._metrics: dict[str, Entry | None] = {}
        for item in as_list(algorithms):
            self._add_algorithm(item)
        for item in as_list(metrics):
            self._add_metric(item)
        if not self._algorithms:
            raise InputError("algorithms is empty: name at least one")
        read_notions(self._all_notions())  # which refuses two notions of one name
        self.is_timed = self._metrics.get(SECONDS, False) is None
        asks = any(isinstance(one, Algorithm) and one.question for one in self._algorithms.values())
        self._columns = result_columns(
            _KEY_COLUMNS, self.notions, self._metrics, has_questions=asks
        )

    @random_state_kept()
    def columns(self, studies: Iterable[Study]) -> dict[str, np.ndarray]:
        """One row for each instance and algorithm, one instance after another."""
        parts: dict[str, list[np.ndarray]] = {}
        first = 0
        for study in studies:
            self._check_size(*study.batch.values.shape[1:])
            indices = first + np.arange(len(study.batch))
            each = [self._columns_of(name, study, indices) for name in self._algorithms]
            for name in each[0]:
                stacked = np.stack([columns[name] for columns in each], axis=1)
                parts.setdefault(name, []).append(stacked.ravel())
            first += len(indices)
        return {name: np.concatenate(parts.pop(name)) for name in list(parts)}

    def _add_algorithm(self, item: Any) -> None:
        own_notions = {notion.name: notion for notion in self.notions if not notion.is_built_in}
        added: dict[str, Algorithm | _Own]
        if is_own_function(item):
            entry = read_entry("algorithms", item)
            with refusing(entry.name):
                function = OwnAlgorithm(entry.function, entry.parameters)
                function.prepare()
            guarantee = read_guarantee(entry.settings.get("guarantee") or {}, own_notions)
            added = {entry.id: _Own(entry, function, guarantee)}
        else:
            added = {each.id: each for each in read_algorithms(item, own_notions)}
        for algorithm in added:
            if algorithm in self._algorithms:
                raise InputError(_twice("algorithms", algorithm))
        self._algorithms |= added

    def _add_metric(self, item: Any) -> None:
        if isinstance(item, str):
            if item not in BUILT_IN_METRICS:
                raise unknown("metric", item, BUILT_IN_METRICS)
            name, entry = item, None
        else:
            entry = read_entry("metrics", item)
            with refusing(name := entry.name):
                check_metric(entry.function)
        if name in self._metrics:
            raise InputError(_twice("columns", name))
        self._metrics[name] = entry

    def _columns_of(self, name: str, study: Study, indices: np.ndarray) -> dict[str, np.ndarray]:
        outcome = self._run(name, study, indices)
        for metric, entry in self._metrics.items():
            if entry:
                calls = Calls(Seeds((self._seed, "metrics", metric), indices))
                outcome.add_metric(
                    metric, *measure(entry.function, study.shares, outcome, calls)[0]
                )
            else:
                outcome.add_metric(metric, outcome.seconds, {})
        rows, agents, goods = study.batch.values.shape
        zeros = np.zeros(rows, np.int64)
        keys = zeros + agents, zeros + goods, indices, TextColumn(zeros, (name,))
        messages = _as_numpy(TextColumn(zeros, ("",)))
        messages[list(outcome.messages)] = list(outcome.messages.values())
        columns: dict[str, Any] = dict(zip(_KEY_COLUMNS, keys, strict=True)) | outcome.columns
        columns.update(message=messages, fingerprint=outcome.fingerprints())
        return {key: _as_numpy(columns[key]) for key in self._columns}

    def _check_size(self, agents: int, goods: int) -> None:
        """Mistakes that show only at this size are refused before any algorithm runs on it."""
        for algorithm in self._algorithms.values():
            if isinstance(algorithm, Algorithm):
                algorithm.check_size(agents, goods)
            elif (entry := algorithm.entry).agents not in (None, agents):
                raise InputError(f"{entry.name} needs exactly {entry.agents} agents, not {agents}")
        for notion in self._all_notions():
            notion.conditions(agents, goods)

    def _all_notions(self) -> list[Notion]:
        """Those of the columns, of own algorithms' guarantees, and of questions."""
        notions = list(self.notions)
        for algorithm in self._algorithms.values():
            if isinstance(algorithm, _Own):
                notions += algorithm.guarantee.notions
            elif algorithm.question:
                notions += algorithm.question.all_notions
        return notions

    def _run(self, name: str, study: Study, indices: np.ndarray) -> Outcome:
        if isinstance(algorithm := self._algorithms[name], Algorithm):
            return study.run(algorithm)
        study.shares.compute_all()
        calls = Calls(Seeds((self._seed, "algorithms", algorithm.entry.name), indices))
        return study.check(algorithm.function.allocate(study.shares, calls)[0], algorithm.guarantee)


def _twice(kind: str, name: str) -> str:
    return f"two {kind} are named {name}: give one as {{'function': ..., 'name': 'another'}}"


def _as_numpy(column: TextColumn | np.ndarray) -> np.ndarray:
    """Nulls become what pandas makes of them in a file: None among flags, NaN among numbers."""
    if isinstance(column, TextColumn):
        return np.array(column.names, object)[column.codes]
    if not np.ma.is_masked(column):
        return np.ma.getdata(column)
    null: Any = None if column.dtype == bool else np.nan
    return np.where(np.ma.getmaskarray(column), null, np.ma.getdata(column))
