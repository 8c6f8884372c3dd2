"""Run own functions in the caller's process: once for `allocate`, or in bulk for `evaluate`.

There is no child process here, and so no time limit and no guard against a crash. The caller's own
streams of `random` and `numpy.random` are put back afterwards, since each call seeds them.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from subdiv.engine.outcome import Outcome, result_columns
from subdiv.engine.registry import Algorithm, read_algorithms
from subdiv.engine.study import Study
from subdiv.errors import InputError
from subdiv.model.answers import TextColumn
from subdiv.notions.catalogue import Notion, as_list, read_notions
from subdiv.own.batch_run import Allocate, Allocator, Measure, needs_timing, run_on_batch
from subdiv.own.calls import Calls, Seeds, random_state_kept, refusing
from subdiv.own.entries import BUILT_IN_METRICS, Entry, is_own_function, read_entry, read_guarantee
from subdiv.own.functions import Measured, OwnAlgorithm, check_metric, measure
from subdiv.shares import BatchShares
from subdiv.text.phrases import unknown

_KEY_COLUMNS = ("agents", "goods", "instance", "algorithm")


@random_state_kept()
def run_once(study: Study, function: Any, seed: int) -> Outcome:
    """Run an own algorithm on a single instance. Exceptions pass through, with their tracebacks."""
    entry = read_entry("algorithms", function)
    seeds = Seeds((seed, "algorithms", entry.name), np.zeros(1, np.int64))
    with refusing(entry.name):
        algorithm = OwnAlgorithm(entry.function, entry.parameters)
        outcome, _ = algorithm.allocate(study.shares, Calls(seeds, raises=True))
    return outcome


class Lineup:
    """The algorithms, notions and metrics of one `evaluate`. Creating it checks and compiles."""

    def __init__(self, algorithms: Any, notions: Any, metrics: Any, seed: int) -> None:
        self._seed = seed
        self.notions = read_notions(notions)
        self._algorithms: dict[str, Algorithm | Allocator] = {}
        self._own_entries: list[Entry] = []
        self._metrics: dict[str, Measure | None] = {}
        for item in as_list(algorithms):
            self._add_algorithm(item)
        for item in as_list(metrics):
            self._add_metric(item)
        if not self._algorithms:
            raise InputError("algorithms is empty: name at least one")
        read_notions(self._all_notions())  # which refuses two notions of one name
        self.is_timed = needs_timing(self._metrics)
        has_questions = any(algorithm.question for algorithm in self._built_in())
        self._columns = result_columns(
            _KEY_COLUMNS, self.notions, self._metrics, has_questions=has_questions
        )

    @random_state_kept()
    def columns(self, studies: Iterable[Study]) -> dict[str, np.ndarray]:
        """Return the table: one instance after another, each with a row for each algorithm."""
        pieces: dict[str, list[np.ndarray]] = {name: [] for name in self._columns}
        first_index = 0
        for study in studies:
            rows, agents, goods = study.batch.values.shape
            self._check_size(agents, goods)
            indices = first_index + np.arange(rows)
            tables = [self._table_of(name, study, indices) for name in self._algorithms]
            for name in self._columns:
                side_by_side = np.stack([table[name] for table in tables], axis=1)
                pieces[name].append(side_by_side.ravel())
            first_index += rows
        # Popping frees each column's pieces before the next column is joined.
        return {name: np.concatenate(pieces.pop(name)) for name in self._columns}

    def _add_algorithm(self, item: Any) -> None:
        own_notions = {notion.name: notion for notion in self.notions if not notion.is_built_in}
        added: dict[str, Algorithm | Allocator]
        if is_own_function(item):
            entry = read_entry("algorithms", item)
            allocate = _allocate_here(entry, self._seed)
            guarantee = read_guarantee(entry.settings.get("guarantee") or {}, own_notions)
            added = {entry.id: Allocator(allocate, guarantee)}
            self._own_entries.append(entry)
        else:
            added = {algorithm.id: algorithm for algorithm in read_algorithms(item, own_notions)}
        for name in added:
            if name in self._algorithms:
                raise _named_twice("algorithms", name)
        self._algorithms |= added

    def _add_metric(self, item: Any) -> None:
        metric = None
        if isinstance(item, str):
            if item not in BUILT_IN_METRICS:
                raise unknown("metric", item, BUILT_IN_METRICS)
            name = item
        else:
            entry = read_entry("metrics", item)
            name = entry.name
            metric = _measure_here(entry, self._seed)
        if name in self._metrics:
            raise _named_twice("columns", name)
        self._metrics[name] = metric

    def _table_of(self, name: str, study: Study, indices: np.ndarray) -> dict[str, np.ndarray]:
        """Run one algorithm and its metrics on a batch, and return the columns of its rows."""
        outcomes, _ = run_on_batch(study, indices, {name: self._algorithms[name]}, self._metrics)
        outcome = outcomes[name]
        rows, agents, goods = study.batch.values.shape
        messages = np.full(rows, "", object)
        messages[list(outcome.messages)] = list(outcome.messages.values())
        columns = {
            "agents": np.full(rows, agents),
            "goods": np.full(rows, goods),
            "instance": indices,
            "algorithm": TextColumn(np.zeros(rows, np.int64), (name,)),
            **outcome.columns,
            "message": messages,
            "fingerprint": outcome.fingerprints(),
        }
        return {key: _as_numpy(columns[key]) for key in self._columns}

    def _check_size(self, agents: int, goods: int) -> None:
        """Refuse the mistakes that show only at this size, before any algorithm runs on it."""
        for algorithm in self._built_in():
            algorithm.check_size(agents, goods)
        for entry in self._own_entries:
            if entry.agents not in (None, agents):
                raise InputError(f"{entry.name} needs exactly {entry.agents} agents, not {agents}")
        for notion in self._all_notions():
            notion.conditions(agents, goods)

    def _built_in(self) -> list[Algorithm]:
        return [each for each in self._algorithms.values() if isinstance(each, Algorithm)]

    def _all_notions(self) -> list[Notion]:
        """List the notions of the columns, of own algorithms' guarantees, and of questions."""
        notions = list(self.notions)
        for algorithm in self._algorithms.values():
            if isinstance(algorithm, Allocator):
                notions += algorithm.guarantee.notions
            elif algorithm.question:
                notions += algorithm.question.all_notions
        return notions


def _allocate_here(entry: Entry, seed: int) -> Allocate:
    """Check and compile an own algorithm, and return the callback that runs it in this process."""
    with refusing(entry.name):
        algorithm = OwnAlgorithm(entry.function, entry.parameters)
        algorithm.prepare()

    def allocate(shares: BatchShares, indices: np.ndarray) -> tuple[Outcome, int]:
        shares.compute_all()
        return algorithm.allocate(shares, Calls(Seeds((seed, "algorithms", entry.name), indices)))

    return allocate


def _measure_here(entry: Entry, seed: int) -> Measure:
    """Check an own metric, and return the callback that runs it in this process."""
    with refusing(entry.name):
        check_metric(entry.function)

    def call(shares: BatchShares, outcome: Outcome, indices: np.ndarray) -> tuple[Measured, int]:
        calls = Calls(Seeds((seed, "metrics", entry.name), indices))
        return measure(entry.function, shares, outcome, calls)

    return call


def _named_twice(kind: str, name: str) -> InputError:
    advice = "give one as {'function': ..., 'name': 'another'}"
    return InputError(f"two {kind} are named {name}: {advice}")


def _as_numpy(column: TextColumn | np.ndarray) -> np.ndarray:
    """Make a plain array. As pandas reads a run, a null is None among flags, NaN among numbers."""
    if isinstance(column, TextColumn):
        return np.array(column.names, object)[column.codes]
    if not np.ma.is_masked(column):
        return np.ma.getdata(column)
    null: Any = None if column.dtype == bool else np.nan
    return np.where(np.ma.getmaskarray(column), null, np.ma.getdata(column))
