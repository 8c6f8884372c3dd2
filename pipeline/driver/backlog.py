"""Compare a sweep with its run folder: what is there, what is missing, what must be set aside.

Each row that the sweep wants ends up in exactly one of three places: among the stored rows that are
kept, in a shard of an earlier driver that is repeated, or in a gap. One `Coverage` ensures that. It
starts with the kept rows, a shard is repeated only if it can claim all its rows there, and the gaps
are what is left unclaimed.

Nothing here writes. `pipeline.driver.sweep` acts on the result, under the lease.
"""

import copy
import itertools
import math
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
from pipeline.store.ledger import read_pending
from pipeline.store.location import Location
from pipeline.store.manifest import CONFIG, MANIFEST, REPORT_KEYS, Manifest, Planned, read_manifest
from pipeline.store.notes import DAMAGED, WITHDRAWN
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
    #: The manifest of this sweep alone.
    wanted: Manifest
    #: The manifest to write, which covers the kept rows too.
    manifest: Manifest
    #: Every unfinished replacement in the run, those that this sweep begins included.
    replacements: dict[str, Replacement] = field(default_factory=dict)
    #: The families among those whose old rows are still to leave the tables.
    to_set_aside: list[str] = field(default_factory=list)
    #: The families among those whose owed rows this sweep computes.
    to_recompute: list[str] = field(default_factory=list)
    #: How many of the owed rows this sweep cannot compute.
    dropped_rows: int = 0
    #: Shards that an earlier driver handed out. They run again under the same names.
    repeats: list[Shard] = field(default_factory=list)
    #: The files of the other such shards, which are to be withdrawn.
    unwanted: list[str] = field(default_factory=list)
    #: The rest of the missing work, not yet cut into shards.
    gaps: list[Work] = field(default_factory=list)
    #: Files that `status --verify` has reported.
    reported: set[str] = field(default_factory=set)
    #: Whether new files of results get the standard columns that a run of subdiv 0.1 may lack.
    has_later_columns: bool = True
    #: Whether they get them though older files of the run lack them.
    mixes_columns: bool = False

    @property
    def work(self) -> list[Work]:
        """All that is to be computed."""
        return [work for shard in self.repeats for work in shard.work] + self.gaps

    @property
    def is_empty(self) -> bool:
        """Whether the sweep has nothing to write."""
        has_work = self.repeats or self.gaps or self.to_recompute
        has_clearing_up = self.unwanted or self.inventory.damaged or self.to_set_aside
        return not (has_work or has_clearing_up or self._changes_manifest)

    @property
    def _changes_manifest(self) -> bool:
        """Whether the manifest must learn of other figures, labels or readings of data files."""
        if self.run is None:
            return True
        old, new = self.run.manifest, self.wanted
        old_labels, new_labels = old.notions | old.questions, new.notions | new.questions
        return (
            any(old.config.get(key) != new.config.get(key) for key in REPORT_KEYS)
            or any(old.cells.get(key, cell) != cell for key, cell in new.cells.items())
            or any(old_labels.get(key, label) != label for key, label in new_labels.items())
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
    cells = stored.cells if stored else {}
    # The ledger first: a shard that leaves it later is in the inventory by then.
    pending = read_pending(location, cells)
    reported = DAMAGED.files(location)
    inventory = take_inventory(location, cells)

    save_instances = experiment.options.save_instances
    limits = {key: _limits(planned, save_instances) for key, planned in asked.planned.items()}
    if stored is None:
        backlog = _for_new_run(experiment, asked, inventory)
    else:
        run = Run(location, stored)
        run.inventory = inventory
        backlog = _for_stored_run(experiment, asked, run, limits)
    backlog.reported = reported

    claimed = backlog.kept.copy()
    _repeat_or_withdraw(backlog, pending, WITHDRAWN.files(location), limits, claimed)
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


def _for_new_run(experiment: Experiment, asked: Plan, inventory: Inventory) -> Backlog:
    """The backlog of a run's first sweep, without its work."""
    manifest = manifest_of(experiment, asked, asked)
    # Nothing is there to replace. But a requeued job repeats its `replace`, and the note of an
    # unfinished replacement keeps it from throwing away the rows of its first turn.
    requested = _families_to_replace(experiment, asked)
    return Backlog(
        plan=asked,
        run=None,
        inventory=inventory,
        kept=Coverage(),
        wanted=manifest,
        manifest=manifest,
        replacements={family: Replacement(revision=0, owed={}) for family in requested},
        to_set_aside=requested,
        to_recompute=requested,
    )


def _for_stored_run(experiment: Experiment, asked: Plan, run: Run, limits: _Limits) -> Backlog:
    """The backlog of a sweep that adds to a run, without its work. This may widen `limits`."""
    stored, inventory, plugins = run.manifest, run.inventory, experiment.plugins
    requested = _families_to_replace(experiment, asked)
    replacements = _replacements(run, requested, experiment)
    leaving = [family for family, each in replacements.items() if each.revision == stored.revision]
    kept = inventory.coverage.copy(lambda series: family_of(series.algorithm) not in leaving)

    in_sweep = {*requested, *map(family_of, asked.algorithms)}
    to_recompute = [family for family in replacements if family in in_sweep]
    plan, dropped_rows = asked, 0
    if to_recompute:
        plan = copy.deepcopy(asked)
        for family in to_recompute:
            dropped_rows += _add_owed_rows(plan, limits, replacements[family], run.cells, plugins)
        check_plan(plan, experiment)

    wanted = manifest_of(experiment, asked, plan)
    refuse(differences(stored, wanted, kept, plugins), run.location.label, requested)
    backlog = Backlog(
        plan=plan,
        run=run,
        inventory=inventory,
        kept=kept,
        wanted=wanted,
        manifest=merged(stored, wanted, kept, has_past=bool(inventory.sound or replacements)),
        replacements=replacements,
        to_set_aside=leaving,
        to_recompute=to_recompute,
        dropped_rows=dropped_rows,
    )
    if _keeps_old_files(run, leaving):
        # A question needs the column `value`, even at the price of files that differ.
        backlog.has_later_columns = backlog.mixes_columns = bool(backlog.manifest.questions)
    return backlog


def _families_to_replace(experiment: Experiment, asked: Plan) -> list[str]:
    """Those that `replace` names. A kind such as `exists` means the sweep's questions of it."""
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
    """How many instances of a cell each output is to cover."""
    limits = {(RESULTS, name): count for name, count in planned.by_algorithm.items()}
    if save_instances:
        limits |= {(ALLOCATIONS, name): count for name, count in planned.by_algorithm.items()}
        limits[INSTANCES, ""] = planned.instances
    return limits


def _replacements(run: Run, requested: list[str], experiment: Experiment) -> dict[str, Replacement]:
    """The run's unfinished replacements, and those that this sweep begins.

    A requeued job repeats its `replace`. So an unfinished replacement that is requested again goes
    on where it was, and starts over only if its new rows are outdated in their turn.
    """
    replacements = read_replacements(run.location)
    coverage = run.inventory.coverage
    for family in requested:
        begun = replacements.get(family)
        if begun and not is_outdated(family, run, experiment):
            continue
        owed = dict(begun.owed) if begun else {}
        for series in coverage:
            if family_of(series.algorithm) == family:
                owed[series] = max(owed.get(series, 0), coverage.end(series))
        replacements[family] = Replacement(run.manifest.revision, owed)
    return replacements


def _add_owed_rows(
    plan: Plan, limits: _Limits, replacement: Replacement, cells: dict[str, Cell], plugins: Plugins
) -> int:
    """Widen a plan and its `limits` by the owed rows, and count those that cannot be computed."""
    dropped = 0
    for (table, key, algorithm), end in replacement.owed.items():
        if end <= limits.get(key, {}).get((table, algorithm), 0):
            continue
        cell = plan.cells.get(key) or cells.get(key)
        count = int(min(end, _computable(cell, algorithm, plugins))) if cell else 0
        if table == RESULTS:
            dropped += end - count
        if cell and count:
            plan.add(cell, Planned({algorithm: count}))
            if algorithm not in plan.asked:
                plan.asked.append(algorithm)
            of_cell = limits.setdefault(key, {})
            for output in [(RESULTS, algorithm), (table, algorithm)]:
                of_cell[output] = max(of_cell.get(output, 0), count)
    return dropped


def _computable(cell: Cell, algorithm: str, plugins: Plugins) -> float:
    """How many instances of a stored cell this sweep can run an algorithm on."""
    try:
        own = plugins.own_algorithm(algorithm)
        if own and own.variant(split_id(algorithm)[1]) != algorithm:  # a default has changed
            return 0
        if not plugins.algorithm(algorithm).supports(cell.agents):
            return 0
        if cell.distribution in plugins.distributions:
            return math.inf
        limit = instance_limit(cell) if cell.distribution in DISTRIBUTIONS else 0
    except InputError:  # a parameter, a notion or the data is gone
        return 0
    return math.inf if limit is None else limit


def _repeat_or_withdraw(
    backlog: Backlog, pending: list[Shard], withdrawn: set[str], limits: _Limits, claimed: Coverage
) -> None:
    """Put each unfinished shard of an earlier driver among the repeats, or among the unwanted.

    A repeat may be delivered by a straggler, with the earlier sweep's code and cells. So a shard is
    repeated only if this sweep wants all its rows, and would compute them in the same way.
    """
    computes_alike = _computes_alike(backlog)
    settled = withdrawn | backlog.inventory.sound.keys()
    for shard in pending:
        # A shard of unknown cells has no work that names its tables, so any of them may be open.
        tables = [table for table in shard.tables or TABLES if shard.file(table) not in settled]
        rest = shard.only(lambda table, _: table in tables)  # noqa: B023
        may_repeat = computes_alike and rest.work and _is_wanted(rest, backlog.plan, limits)
        if may_repeat and claimed.claim(rest.spans()):
            backlog.repeats.append(rest)
        else:
            backlog.unwanted += map(shard.file, tables)


def _computes_alike(backlog: Backlog) -> bool:
    """Whether this sweep has the columns, code and data of the run's latest one."""
    if backlog.run is None or backlog.to_set_aside:
        return False
    old, new = backlog.run.manifest, backlog.manifest
    return (
        old.metrics == new.metrics
        and list(old.notions) == list(new.notions)
        and all(old.code.get(part) == new.code[part] for part in backlog.wanted.code)
    )


def _is_wanted(shard: Shard, plan: Plan, limits: _Limits) -> bool:
    """Whether the sweep asks for every row of a shard."""
    for instances, outputs in shard.work:
        cell = instances.cell
        # The ids are not enough: cells of one id may read their data files differently.
        if plan.cells.get(cell.id) != cell:
            return False
        if any(instances.stop > limits[cell.id].get(output, 0) for output in outputs):
            return False
    return True


def _gaps(cell: Cell, limits: dict[Output, int], coverage: Coverage) -> Iterator[Work]:
    """The cell's missing work, in ranges that each lack the same outputs throughout.

    One pass over such a range draws its instances and computes their shares for all those outputs.
    """
    # At each end of one of its gaps, an output turns from stored to missing, or back.
    turning: dict[int, set[Output]] = {}
    for (table, algorithm), limit in limits.items():
        for span in coverage.gaps(Series(table, cell.id, algorithm), limit):
            for index in span:
                turning.setdefault(index, set()).add((table, algorithm))
    missing: set[Output] = set()
    for start, stop in itertools.pairwise(sorted(turning)):
        missing ^= turning[start]
        if missing:
            outputs = tuple(output for output in limits if output in missing)
            yield Work(CellRange(cell, start, stop), outputs)


def _require_no_tables(location: Location) -> None:
    """Refuse a folder for a new run if it has files that would pass for the run's own."""
    if location.info().is_file:
        raise InputError(f"output={location.label} is a file: name a folder")
    for name in (CONFIG, *TABLES):
        is_taken = location.info(name).is_file or location.table_files(name)
        if is_taken and not location.exists(MANIFEST):  # a rival driver may have just begun
            raise InputError(
                f"{location.label} has no {MANIFEST}, so it is not a run, and its {name} "
                "would be mixed with ours. Choose another output="
            )
