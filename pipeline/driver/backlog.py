"""Compare a sweep with its run folder: what is there, what is missing, what must be set aside."""

import copy
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

from pipeline.cell import Cell, CellRange
from pipeline.config import Experiment
from pipeline.driver.compatibility import differences, is_outdated, manifest_of, merged, refuse
from pipeline.driver.plan import Plan, check_plan
from pipeline.generate import DISTRIBUTIONS, instance_limit
from pipeline.plugins import Plugins
from pipeline.store import Run
from pipeline.store.inventory import Coverage, Inventory, take_inventory
from pipeline.store.ledger import DAMAGED, WITHDRAWN, read_pending
from pipeline.store.location import Location
from pipeline.store.manifest import MANIFEST, REPORT_KEYS, Manifest, Planned, read_manifest
from pipeline.store.replacement import Replacement, family_of, read_replacements
from pipeline.store.schema import LATER_RESULTS
from pipeline.store.shards import (
    ALLOCATIONS,
    INSTANCES,
    RESULTS,
    TABLES,
    Output,
    Series,
    Shard,
    Work,
)
from subdiv.errors import InputError
from subdiv.own.ids import split_id

#: For each cell, how many instances each output is to cover.
_Limits = dict[str, dict[Output, int]]


@dataclass
class Backlog:
    """What a sweep has to do in its run folder."""

    #: The sweep's plan, with any other rows that it replaces.
    plan: Plan
    #: The run as it is, or None if this is its first sweep.
    run: Run | None
    inventory: Inventory
    #: The stored rows that stay.
    kept: Coverage
    #: What the manifest would say of this sweep alone, and what it is to say of the whole run.
    wanted: Manifest
    manifest: Manifest
    #: Every unfinished replacement in the run, those that this sweep begins included.
    replacements: dict[str, Replacement] = field(default_factory=dict)
    #: Of those: the algorithms whose old rows must leave, and those that this sweep recomputes.
    to_set_aside: list[str] = field(default_factory=list)
    to_recompute: list[str] = field(default_factory=list)
    #: Replaced rows that this sweep cannot compute.
    dropped_rows: int = 0
    #: Shards that an earlier driver handed out. They run again under the same names.
    repeats: list[Shard] = field(default_factory=list)
    #: Files of such shards that this sweep does not want.
    unwanted: list[str] = field(default_factory=list)
    #: The rest of the missing work, not yet cut into shards.
    gaps: list[Work] = field(default_factory=list)
    #: Files that `status --verify` has reported.
    reported: set[str] = field(default_factory=set)
    #: Whether new files of results get the standard columns that the first releases lacked.
    has_later_columns: bool = True
    #: Whether they get them though older files of the run lack them.
    mixes_columns: bool = False

    @property
    def work(self) -> list[Work]:
        return [work for shard in self.repeats for work in shard.work] + self.gaps

    @property
    def is_empty(self) -> bool:
        """Whether the sweep has nothing to write."""
        chores = (self.unwanted, self.inventory.damaged, self.to_set_aside, self.to_recompute)
        stored = self.run.config if self.run else {}
        has_new_figures = any(stored.get(k) != self.wanted.config.get(k) for k in REPORT_KEYS)
        return not (
            self.repeats or self.gaps or any(chores) or has_new_figures or self._is_restated
        )

    @property
    def _is_restated(self) -> bool:
        """Whether the manifest must learn of a new label, or of how some files are to be read."""
        if self.run is None:
            return False
        old, new = self.run.manifest, self.wanted
        labels = old.notions | old.questions
        is_read_anew = any(old.cells.get(key, cell) != cell for key, cell in new.cells.items())
        return is_read_anew or any(
            labels.get(key, label) != label for key, label in (new.notions | new.questions).items()
        )


def assess(location: Location, experiment: Experiment, asked: Plan) -> Backlog:
    """Find out what a sweep has to do. This only reads.

    Raises
    ------
    InputError
        If the sweep may not add to this folder, by its settings, versions, functions or data.
    """
    stored = read_manifest(location)
    if stored is None:
        _require_no_tables(location)
    cells, plugins = stored.cells if stored else {}, experiment.plugins
    # The ledger first: a shard that leaves it later is in the inventory by then.
    pending, reported = read_pending(location, cells), DAMAGED.files(location)
    inventory = take_inventory(location, cells)
    limits = {
        key: _limits(planned, experiment.options.save_instances)
        for key, planned in asked.planned.items()
    }
    requested = _families_to_replace(experiment, asked)
    if stored is None:
        wanted = manifest_of(experiment, asked, asked)
        backlog = Backlog(asked, None, inventory, Coverage(), wanted, wanted)
        # A requeued job repeats its `replace`, and must not throw its first turn's rows away.
        backlog.replacements = {name: Replacement(0, {}) for name in requested}
        backlog.to_set_aside = backlog.to_recompute = requested
    else:
        run = Run(location, stored)
        run.inventory = inventory
        replacements = _replacements(run, requested, experiment)
        leaving = [name for name, each in replacements.items() if each.revision == stored.revision]
        families = {*requested, *map(family_of, asked.algorithms)}
        owed = {name: each for name, each in replacements.items() if name in families}
        plan, dropped = _with_owed_rows(asked, limits, list(owed.values()), cells, plugins)
        if owed:
            check_plan(plan, experiment)
        kept = inventory.coverage.copy(lambda series: family_of(series.algorithm) not in leaving)
        wanted = manifest_of(experiment, asked, plan)
        refuse(differences(stored, wanted, kept, plugins), location.label, requested)
        manifest = merged(stored, wanted, kept, has_past=bool(inventory.sound or replacements))
        backlog = Backlog(
            plan, run, inventory, kept, wanted, manifest, replacements, leaving, [*owed], dropped
        )
        if _keeps_old_files(run, leaving):
            # A question needs `value`, also at the price of files that differ.
            backlog.has_later_columns = backlog.mixes_columns = bool(manifest.questions)
    backlog.reported = reported
    claimed = backlog.kept.copy()
    _sort_pending(backlog, pending, WITHDRAWN.files(location), limits, claimed)
    for key, cell in backlog.plan.cells.items():
        backlog.gaps += _gaps(cell, limits[key], claimed)
    return backlog


def missing_rows(planned: dict[str, Planned], coverage: Coverage) -> int:
    """How many of the planned result rows are not covered."""
    return sum(
        count - coverage.count(Series(RESULTS, cell, name), count)
        for cell, each in planned.items()
        for name, count in each.by_algorithm.items()
    )


def _families_to_replace(experiment: Experiment, asked: Plan) -> list[str]:
    """A kind of question, such as `exists`, stands for the sweep's questions of that kind."""
    questions = list(filter(None, map(experiment.plugins.question, asked.algorithms)))
    families = []
    for name in experiment.options.replace:
        of_kind = [question.id for question in questions if question.kind == name]
        families += of_kind or [family_of(name)]
    return list(dict.fromkeys(families))


def _keeps_old_files(run: Run, leaving: list[str]) -> bool:
    """Whether the run's results lack the later columns, and not all of them are replaced.

    New files should then lack those too, as polars refuses a folder of files that differ.
    """
    later = set(LATER_RESULTS.names) - set(run.metrics)
    for file, shard in sorted(run.inventory.sound.items()):
        algorithms = (name for work in shard.work for name in work.algorithms(RESULTS))
        if any(family_of(name) not in leaving for name in algorithms):
            return not later <= set(run.columns_in(file))
    return False


def _limits(planned: Planned, save_instances: bool) -> dict[Output, int]:
    tables = (RESULTS, ALLOCATIONS) if save_instances else (RESULTS,)
    limits = {(t, name): count for t in tables for name, count in planned.by_algorithm.items()}
    return limits | ({(INSTANCES, ""): planned.instances} if save_instances else {})


def _replacements(run: Run, requested: list[str], experiment: Experiment) -> dict[str, Replacement]:
    """An unfinished replacement goes on unless its new rows are outdated: jobs get requeued."""
    replacements, coverage = read_replacements(run.location), run.inventory.coverage
    for name in requested:
        begun = replacements.get(name)
        if begun and not is_outdated(name, run, experiment):
            continue
        owed = dict(begun.owed) if begun else {}
        for series in coverage:
            if family_of(series.algorithm) == name:
                owed[series] = max(owed.get(series, 0), coverage.end(series))
        # Even with no row to set aside: the note keeps a requeued job from starting over.
        replacements[name] = Replacement(run.manifest.revision, owed)
    return replacements


def _with_owed_rows(
    asked: Plan,
    limits: _Limits,
    replacements: list[Replacement],
    cells: dict[str, Cell],
    plugins: Plugins,
) -> tuple[Plan, int]:
    """Widen a plan and its `limits` by the replaced rows. Also counts those that cannot be had."""
    plan, dropped = copy.deepcopy(asked) if replacements else asked, 0
    for (table, key, algorithm), end in (item for r in replacements for item in r.owed.items()):
        if end <= limits.get(key, {}).get((table, algorithm), 0):
            continue
        cell = cells.get(key) or asked.cells.get(key)
        count = min(end, _computable(cell, algorithm, plugins)) if cell else 0
        dropped += (end - int(count)) * (table == RESULTS)
        if cell and count:
            plan.add(cell, Planned({algorithm: int(count)}))
            plan.asked += [algorithm] * (algorithm not in plan.asked)
            outputs = limits.setdefault(key, {})
            for output in (RESULTS, algorithm), (table, algorithm):
                outputs[output] = max(outputs.get(output, 0), int(count))
    return plan, dropped


def _computable(cell: Cell, algorithm: str, plugins: Plugins) -> float:
    """How many instances of a stored cell this sweep can run an algorithm on."""
    try:
        own = plugins.own_algorithm(algorithm)
        if own and own.variant(split_id(algorithm)[1]) != algorithm:
            return 0
        if not plugins.algorithm(algorithm).supports(cell.agents):
            return 0
        if cell.distribution in plugins.distributions:
            return float("inf")
        limit = instance_limit(cell) if cell.distribution in DISTRIBUTIONS else 0
    except InputError:  # a parameter, a notion or the data is gone
        return 0
    return float("inf") if limit is None else limit


def _sort_pending(
    backlog: Backlog, pending: list[Shard], withdrawn: set[str], limits: _Limits, claimed: Coverage
) -> None:
    """Repeat each unfinished shard of an earlier driver, or else withdraw it."""
    stored, wanted = backlog.run and backlog.run.manifest, backlog.wanted
    may_repeat = (
        stored is not None
        and not backlog.to_set_aside
        and stored.metrics == backlog.manifest.metrics
        and list(stored.notions) == list(backlog.manifest.notions)
        and all(stored.code.get(part) == backlog.manifest.code[part] for part in wanted.code)
    )
    settled = withdrawn | backlog.inventory.sound.keys()
    for shard in pending:
        tables = [table for table in shard.tables or TABLES if shard.file(table) not in settled]
        rest = shard.only(lambda table, _: table in tables)  # noqa: B023
        if rest.work and may_repeat and _is_within(rest, limits) and claimed.claim(rest.spans()):
            backlog.repeats.append(rest)
        else:
            backlog.unwanted += map(shard.file, tables)


def _is_within(shard: Shard, limits: _Limits) -> bool:
    return all(
        stop <= limits.get(series.cell, {}).get((series.table, series.algorithm), 0)
        for series, (_, stop) in shard.spans()
    )


def _gaps(cell: Cell, limits: dict[Output, int], coverage: Coverage) -> Iterator[Work]:
    """Ranges over which the same outputs are missing, so that they share one pass."""
    flips: dict[int, set[Output]] = {}
    for (table, algorithm), limit in limits.items():
        for span in coverage.gaps(Series(table, cell.id, algorithm), limit):
            for edge in span:
                flips.setdefault(edge, set()).add((table, algorithm))
    missing: set[Output] = set()
    for start, stop in itertools.pairwise(sorted(flips)):
        missing ^= flips[start]
        if missing:
            outputs = tuple(output for output in limits if output in missing)
            yield Work(CellRange(cell, start, stop), outputs)


def _require_no_tables(location: Location) -> None:
    """A new run may share its folder with logs or notes, but not with files it would claim."""
    if location.info().is_file:
        raise InputError(f"output={location.label} is a file: name a folder")
    for name in ("config.yaml", *TABLES):
        is_taken = location.info(name).is_file or location.table_files(name)
        if is_taken and not location.exists(MANIFEST):  # a rival driver may have just begun
            raise InputError(
                f"{location.label} has no {MANIFEST}, so it is not a run, and its {name} "
                "would be mixed with ours. Choose another output="
            )
