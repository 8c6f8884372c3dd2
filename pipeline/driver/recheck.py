"""After any change of code, compute a sample of the stored rows again and compare.

This catches a change that nobody declared, such as another NumPy's random streams. A sample can
miss a rare difference, so only the declared versions speak for all instances. There are two steps,
both in the driver's process:

1. **Data files.** A release may read a table otherwise than the one that wrote the run. So a cell
   that reads files has enough instances compared to cover each table, or all its instances if the
   run has no digest of the data. If they differ, `pipeline.driver.rereading` looks for the options
   under which they agree, and the refusal names those.
2. **Algorithms.** Each algorithm is compared once with each value of each major setting, on up to
   `MOST_INSTANCES` instances of a cell.

Messages, metrics and rows that timed out or crashed are not compared. The comparison is made once
for each change of code, or each time if the run is read-only, and never in a dry run.
"""

import contextlib
import hashlib
import json
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import cache, lru_cache
from typing import Any

from pipeline.cell import READ_AS, Cell, CellRange
from pipeline.config import Experiment
from pipeline.driver.compatibility import (
    Difference,
    change_of,
    changed_data,
    code_digest,
    data_digest_in,
    data_key,
    one_for_each_data_key,
    parts_behind,
)
from pipeline.driver.rereading import ReadingFinder, telling_instances
from pipeline.driver.scheduler import probe_size
from pipeline.generate import instance_limit
from pipeline.plugins import Plugins
from pipeline.store import Run, schema
from pipeline.store.inventory import Coverage
from pipeline.store.location import Location
from pipeline.store.manifest import Manifest, read_manifest
from pipeline.store.replacement import family_of
from pipeline.store.shards import INSTANCES, RESULTS, Series, Span
from pipeline.worker import Job, compute
from subdiv.errors import InputError
from subdiv.text.phrases import some_of

#: Each job compares a probe's worth of instances. It goes on to this many while its time lasts.
MOST_INSTANCES = 256
_SECONDS_IN_ALL = 3.0
_INSTANCES_READ_AT_ONCE = 1 << 14
#: Cells that differ in these take the same paths through the code, so one stands for the others.
_MINOR_SETTINGS = ("goods", "parameters", "seed")
#: The columns to compare. A message's wording may change, and a metric may measure time.
_COMPARED = {
    RESULTS: [name for name in schema.RESULTS.names if name != "message"],
    INSTANCES: schema.INSTANCES.names,
}
#: The statuses that depend on the clock or the machine.
_UNSTEADY_STATUSES = ("timeout", "crashed")
#: What it costs to compute a series again, from the least to the most.
_SAVED_INSTANCES, _COMPILED, _OWN_CODE, _SOLVER = range(4)

_Row = dict[str, Any]


class Recheck:
    """One comparison of a run's rows with what this code computes.

    Parameters
    ----------
    run
        The stored run.
    wanted
        The manifest of the sweep that is to add to it. Its declared versions fit the run's.
    kept
        The rows that will stay in the run.
    plugins
        All of the user's functions that the sweep has. Stored source is never run.
    time_limit
        Seconds for each call of those.
    """

    def __init__(
        self, run: Run, wanted: Manifest, kept: Coverage, plugins: Plugins, time_limit: float
    ) -> None:
        self._run = run
        self._wanted = wanted
        self._kept = kept
        self._plugins = plugins
        self._time_limit = time_limit
        self._is_unchanged: Callable[[str], bool] = cache(
            lambda part: change_of(part, run.manifest, plugins) is None
        )
        #: The kept series of each cell, by its id.
        self._series: dict[str, list[Series]] = {}
        for series in kept:
            self._series.setdefault(series.cell, []).append(series)
        #: The stored cells, with their files read as this sweep reads them.
        self._cells = {key: self._as_now_read(run.cells[key]) for key in self._series}
        self._rows_of = lru_cache(maxsize=64)(run.rows_of)
        later = [name for name in schema.LATER_RESULTS.names if name not in run.metrics]
        self._further_columns = [*later, *run.notions]
        #: How many rows were compared so far.
        self.rows = 0

    @property
    def is_needed(self) -> bool:
        """Whether other code than this made rows that the sweep reuses or adds to."""
        stored = self._run.manifest
        parts = {part for series in self._kept for part in parts_behind(series, stored)}
        is_other_code = any(
            stored.code.get(part, {}).get("code") != code_digest()
            for part in parts & self._wanted.code.keys()
        )
        may_be_other_data = any(
            self._lacks_data_digest(cell) or cell != stored.cells[key]
            for key, cell in self._cells.items()
        )
        return (is_other_code or may_be_other_data) and not self._run.location.exists(self._mark)

    def remember(self) -> None:
        """Spare the next sweep this comparison.

        A sweep that writes needs no such mark, as its manifest gets the present code's digest.
        """
        with contextlib.suppress(OSError):  # a finished run may be read-only
            self._run.location.impatient().write(self._mark, b"")

    @property
    def _mark(self) -> str:
        """The name of an empty file that stands for these shards, this code and this data."""
        compared = [sorted(self._run.inventory.sound), self._wanted.code]
        compared += [
            cell.parameters[READ_AS] for cell in self._cells.values() if READ_AS in cell.parameters
        ]
        digest = hashlib.sha256(json.dumps(compared, sort_keys=True).encode())
        return f"state/compared/{digest.hexdigest()[:32]}"

    def differences(self) -> list[Difference]:
        """One for each algorithm or distribution whose rows come out differently."""
        found: dict[str, Difference] = {}
        for cell in self._cells.values():
            difference = self._compare_data(cell) if self._reads_files_of(cell) else None
            if difference:
                return [difference]
        jobs = list(self._sample())
        for job in jobs:
            least = probe_size(job.cell, job.algorithms, self._plugins)
            for series, text in self._compare(job, least, _SECONDS_IN_ALL / len(jobs)):
                name = family_of(series.algorithm)
                part = f"algorithm {name}" if name else f"distribution {job.cell.distribution}"
                remedy = "go on with the subdiv and the packages that wrote the run"
                what = f"{part} now gives other rows: {text}"
                found.setdefault(part, Difference(what, remedy, (name,) if name else ()))
        return list(found.values())

    def _lacks_data_digest(self, cell: Cell) -> bool:
        """Whether the sweep reads a cell's data files, and the run has no digest of them."""
        return self._reads_files_of(cell) and not data_digest_in(self._run.manifest, cell)

    def _reads_files_of(self, cell: Cell) -> bool:
        return bool(data_digest_in(self._wanted, cell))

    def _as_now_read(self, cell: Cell) -> Cell:
        """A stored cell with the `read_as` that this sweep has for its files."""
        if cell.distribution != "files":
            return cell
        # A file that now has another size has left its cell, so ids would not find it.
        alike = (each for each in self._wanted.cells.values() if data_key(each) == data_key(cell))
        return _read_as(cell, next(alike, cell).parameters.get(READ_AS))

    def _compare_data(self, cell: Cell) -> Difference | None:
        """Why the cell's files do not give its stored rows, or None if they do."""
        if self._lacks_data_digest(cell) and not self._usable(cell):
            names = sorted({family_of(series.algorithm) for series in self._series[cell.id]})
            return Difference(
                f"nothing shows that the data in {cell.parameters['path']} is unchanged",
                f"include {names[0]} in this sweep, so that its rows can be compared",
                tuple(names),
            )
        if self._gives_stored_rows(cell):
            return None
        if difference := self.other_reading(cell):
            return difference
        if self._lacks_data_digest(cell) or cell != self._run.cells[cell.id]:
            return Difference(
                f"{changed_data(cell).what}, or how it is read (a note above names each file in "
                "which something is skipped or guessed)",
                "restore the old data or, if no file has changed, go on with the subdiv that wrote "
                "the run",
            )
        return Difference(
            f"the files in {cell.parameters['path']} now give other rows, under any option tried",
            "go on with the subdiv and the packages that wrote the run",
        )

    def _gives_stored_rows(self, cell: Cell) -> bool:
        """Whether the cell's files give its stored rows, as far as those need comparing.

        With a digest of the data, the first instances show how each table is read. Without one, an
        edited value could hide in any instance that has rows.
        """
        end = math.inf if self._lacks_data_digest(cell) else telling_instances(cell)
        checked = 0  # all instances below this index have been compared, in some series
        for series in sorted(self._usable(cell), key=self._cost_rank):
            for start, stop in self._kept.spans(series):
                stop = int(min(stop, end))
                if stop <= max(checked, start):
                    continue
                job = self._job(CellRange(cell, start, stop), [series])
                try:
                    is_short = stop > (instance_limit(cell) or math.inf)
                    if is_short or next(self._compare(job, stop, math.inf), None):
                        return False
                except InputError:  # no file has this size any more
                    return False
                if start <= checked:
                    checked = stop
        return True

    def other_reading(self, cell: Cell) -> Difference | None:
        """The option under which the cell's files give all their stored rows, if one is found."""
        alike = [each for each in self._run.cells.values() if data_key(each) == data_key(cell)]
        stored = [each for each in alike if each.id in self._series and self._usable(each)]

        def fits(entries: list[str] | None) -> bool:
            return all(self._gives_stored_rows(_read_as(each, entries)) for each in stored)

        if fits(cell.parameters.get(READ_AS)):
            return None
        ends = {each.id: self._kept.end(self._cheapest(each)) for each in stored}
        finder = ReadingFinder([(each, ends.get(each.id, 0)) for each in alike], self._agreeing)
        for entries, unconfirmed in finder.proposals():
            if fits(entries):
                listed = json.dumps(entries, separators=(",", ":"))
                option = f"'distribution.{READ_AS}={listed}'"
                remedy = f"resume, with the tables read as they were: add {option}"
                if unconfirmed:
                    remedy += f" (check the entry of {some_of(unconfirmed)}, which has no rows yet)"
                path = cell.parameters["path"]
                return Difference(f"the run's rows come from another reading of {path}", remedy)
        return None

    def _cheapest(self, cell: Cell) -> Series:
        """Of the cell's usable series that reach the furthest, the cheapest to compute."""
        return min(
            self._usable(cell),
            key=lambda series: (-self._kept.end(series), self._cost_rank(series)),
        )

    def _agreeing(self, stored: Cell, trial: Cell, indices: range) -> list[int]:
        """The indices at which `trial` gives the rows that the run has of `stored`."""
        if not indices:
            return []
        series = self._cheapest(stored)
        table = series.table
        job = self._job(CellRange(trial, indices.start, indices.stop), [series])
        columns = [name for name in _COMPARED[table] if name not in ("cell", "parameters")]
        rows = self._rows_of(stored.id, 0, table, indices.stop)
        old = {row["instance"]: row for row in rows if row.get("algorithm", "") == series.algorithm}
        try:
            new = [row for chunk in compute(job) for row in getattr(chunk, table).to_pylist()]
        except InputError:  # too small to sample from
            return []
        pairs = ((old[row["instance"]], row) for row in new if row["instance"] in old)
        return [was["instance"] for was, now in pairs if not _mismatch(was, now, columns)]

    def _sample(self) -> Iterator[Job]:
        """Jobs in which each algorithm meets each value of each major setting."""
        settings = [field.name for field in fields(Cell) if field.name not in _MINOR_SETTINGS]
        covered: set[tuple[str, str, object]] = set()
        # An id ends in a hash, which shuffles the cells. This sweep's come first.
        for key in sorted(self._series, key=lambda key: (key not in self._wanted.cells, key[-12:])):
            cell = self._cells[key]
            chosen = []
            for series in self._candidates(cell):
                met = {(series.algorithm, name, getattr(cell, name)) for name in settings}
                if not met <= covered:
                    covered |= met
                    chosen.append(series)
            yield from self._jobs_for(cell, chosen)

    def _candidates(self, cell: Cell) -> list[Series]:
        """The series of a cell that the sample may have: those of this sweep's algorithms.

        If there are none, but the sweep has the cell's distribution, any one series tests that.
        """
        if cell.distribution == "files" and not self._reads_files_of(cell):
            return []
        usable = self._usable(cell)
        in_sweep = [each for each in usable if not each.algorithm or self._is_in_sweep(each)]
        if not in_sweep and f"distribution {cell.distribution}" in self._wanted.code:
            return sorted(usable, key=self._cost_rank)[:1]
        return in_sweep

    def _jobs_for(self, cell: Cell, chosen: list[Series]) -> Iterator[Job]:
        """Jobs for the first stored instances of these series.

        The costly series get jobs of their own, so that they do not use up the others' time.
        """
        groups: dict[tuple[Span, bool], list[Series]] = {}
        for series in chosen:
            start, stop = self._kept.spans(series)[0]
            span = start, min(stop, start + MOST_INSTANCES)
            is_costly = self._cost_rank(series) > _COMPILED
            groups.setdefault((span, is_costly), []).append(series)
        for ((start, stop), _), group in groups.items():
            yield self._job(CellRange(cell, start, stop), group)

    def _usable(self, cell: Cell) -> list[Series]:
        """The cell's series that this sweep can compute, and that should come out the same."""
        return [
            series
            for series in self._series[cell.id]
            if series.table in _COMPARED
            and all(
                part.startswith("metric ") or self._is_unchanged(part)
                for part in parts_behind(series, self._run.manifest)
            )
        ]

    def _is_in_sweep(self, series: Series) -> bool:
        return f"algorithm {family_of(series.algorithm)}" in self._wanted.code

    def _cost_rank(self, series: Series) -> int:
        if not series.algorithm:
            return _SAVED_INSTANCES
        kind = getattr(self._plugins.algorithm(series.algorithm), "kind", "own")
        return {"kernel": _COMPILED, "own": _OWN_CODE}.get(kind, _SOLVER)

    def _job(self, instances: CellRange, group: list[Series]) -> Job:
        algorithms = tuple(series.algorithm for series in group if series.algorithm)
        return Job(
            instances,
            algorithms,
            plugins=self._plugins,
            save_instances=any(series.table == INSTANCES for series in group),
            time_limit=self._time_limit,
            notions=tuple(self._run.notions) if algorithms else (),
        )

    def _compare(self, job: Job, least: int, seconds: float) -> Iterator[tuple[Series, str]]:
        """Compute a job, and yield the series and a description of each row that differs.

        It compares `least` instances in any case, and goes on for these `seconds`.
        """
        cell = job.cell.id
        tables = [RESULTS] if job.algorithms else []
        if job.save_instances:
            tables.append(INSTANCES)
        deadline = None
        stored: dict[tuple[Series, int], _Row] = {}
        read_until = job.instances.start
        for chunk in compute(job):
            deadline = deadline or time.monotonic() + seconds  # the first chunk loads the kernels
            if chunk.stop > read_until:
                read_until = min(chunk.stop + _INSTANCES_READ_AT_ONCE, job.instances.stop)
                stored = {
                    (Series(table, cell, row.get("algorithm", "")), row["instance"]): row
                    for table in tables
                    for row in self._run.rows_of(cell, chunk.start, table, read_until - chunk.start)
                }
            for table in tables:
                for new in getattr(chunk, table).to_pylist():
                    series = Series(table, cell, new.get("algorithm", ""))
                    self.rows += 1
                    old = stored[series, new["instance"]]
                    # A null in a later column may only mean that the file is older than the column.
                    filled = [name for name in self._further_columns if old.get(name) is not None]
                    if text := _mismatch(old, new, _COMPARED[table] + filled):
                        yield series, f"instance {new['instance']} of {cell} {text}"
            if chunk.stop - job.instances.start >= least and time.monotonic() > deadline:
                return


@contextlib.contextmanager
def naming_earlier_readings(location: Location, experiment: Experiment) -> Iterator[None]:
    """If the files of a stored run are now refused, add the option under which it resumes."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join([str(error), *_ways_to_resume(location, experiment)])) from None


def _ways_to_resume(location: Location, experiment: Experiment) -> list[str]:
    """A sentence for each path of the experiment whose stored rows some `read_as` gives again."""
    swept = (each for block in experiment.blocks for each in block.distributions)
    paths = [path for each in swept if each.name == "files" for path in each.parameters["path"]]
    ways = []
    with contextlib.suppress(InputError, OSError):  # the first error is the one to show
        stored = read_manifest(location) if paths else None
        if stored:
            run = Run(location, stored)
            limit = experiment.options.time_limit
            check = Recheck(run, stored, run.inventory.coverage, experiment.plugins, limit)
            cells = [cell for cell in stored.cells.values() if cell.parameters.get("path") in paths]
            for cell in one_for_each_data_key(cells):
                if found := check.other_reading(_read_as(cell, None)):
                    ways.append(f"{location.label} holds rows of these files. To {found.remedy}")
    return ways


def _read_as(cell: Cell, entries: list[str] | None) -> Cell:
    """The cell with this value of `distribution.read_as`."""
    parameters = dict(cell.naming_parameters)
    if entries:
        parameters[READ_AS] = entries
    return replace(cell, parameters=parameters)


def _mismatch(old: _Row, new: _Row, columns: list[str]) -> str | None:
    """How two rows first differ in these columns, as the end of a sentence, or None."""
    if any(map(_is_unsteady, (old, new))):
        return None
    for name in columns:
        was, now = old[name], new[name]
        # The last bits of a float may depend on the processor. No verdict is taken from one.
        is_float = isinstance(was, float) and isinstance(now, float)
        if not (math.isclose(was, now, rel_tol=1e-12) if is_float else was == now):
            is_brief = not isinstance(was or now, list)
            return f"has {name} {now!r}, not {was!r}" if is_brief else f"has other {name}"
    return None


def _is_unsteady(row: _Row) -> bool:
    """Whether a row may come out otherwise with the same code, as after a timeout."""
    has_failed = row.get("status") in schema.FAILED_STATUSES
    is_by_metric = has_failed and "; metric " in f"; {row['message']}"
    return is_by_metric or row.get("status") in _UNSTEADY_STATUSES or row.get("generated") is False
