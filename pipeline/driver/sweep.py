"""One sweep from start to end.

A refused sweep, a dry run and a finished run must not need to write, so the run is first assessed
without the lease. That look may be stale by the time that the lease is held, so the run is then
assessed again, and only the second look is acted on.

`_take_over` orders its steps so that a kill between any two leaves a run that the next sweep can
take over. The verdict at the end comes from a fresh inventory: a sweep succeeds only if the files
hold every planned row.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import yaml

from pipeline.backends import Executor, open_executor
from pipeline.config import Experiment
from pipeline.driver import announce, summary
from pipeline.driver.backlog import Backlog, assess, missing_rows
from pipeline.driver.compatibility import plugins_in_use, refuse
from pipeline.driver.interrupts import Interrupts
from pipeline.driver.loop import Follower, WorkDone, WorkLoop
from pipeline.driver.plan import Plan, make_plan
from pipeline.driver.recheck import Recheck, naming_earlier_readings
from pipeline.plugins import Plugins
from pipeline.store.counts import CountsByPair
from pipeline.store.faults import SWEEP_PATIENCE, DamagedFileError
from pipeline.store.inventory import Inventory, take_inventory
from pipeline.store.lease import Lease, hold_lease, require_safe_storage
from pipeline.store.ledger import Ledger, withdraw
from pipeline.store.location import Location
from pipeline.store.manifest import CONFIG, Manifest, write_manifest
from pipeline.store.notes import DAMAGED, record_early_end, record_first_failure
from pipeline.store.replacement import set_aside, write_replacements
from pipeline.store.shards import DRAFTS, RESULTS, TABLES
from pipeline.worker.warmup import ANNEALING, PARETO_STEP, TIMING, compiling_aside, load_loops
from subdiv.errors import InputError
from subdiv.own.entries import SECONDS
from subdiv.text.numbers import byte_size
from subdiv.text.phrases import counted
from subdiv.text.terminal import say


@dataclass
class SweepResult:
    """How a sweep ended."""

    #: Failed rows, violations and work left undone, each as a clause.
    problems: list[str] = field(default_factory=list)
    done: WorkDone = field(default_factory=WorkDone)

    @property
    def is_success(self) -> bool:
        return not self.problems


def sweep(
    experiment: Experiment, interrupts: Interrupts | None = None, follower: Follower | None = None
) -> SweepResult:
    """Compute and store what an experiment's run lacks, and print the progress and a summary.

    Parameters
    ----------
    experiment
        From `pipeline.config`.
    interrupts
        From `catching_signals`, if signals are to stop the sweep in good order.
    follower
        Sees the rows as they come, and may end the sweep early.

    Returns
    -------
    SweepResult
        A success if every planned row is stored, none failed, and none misses its guarantee.
    """
    location = Location(experiment.options.output, SWEEP_PATIENCE)
    with naming_earlier_readings(location, experiment):
        asked = make_plan(experiment)
    _require_apart(asked, location)
    first = assess(location, experiment, asked)
    if not first.is_empty:
        require_safe_storage(location)
    _say_all(experiment.notes, announce.describe_plan(experiment, asked))
    if experiment.options.dry_run:
        _say_all(
            announce.describe_reuse(asked, first, location),
            announce.describe_dry_run(first),
            announce.warn_of_space(first, location),
        )
        return SweepResult()
    _recheck(experiment, first)
    if follower and first.run and not first.is_empty:
        follower.look(0, say)
    if first.is_empty or (follower and follower.has_enough):
        _say_all(announce.describe_reuse(asked, first, location), ["Nothing is left to compute."])
        return _conclude(first, first.inventory, location, WorkDone(), follower)
    with hold_lease(location, say) as lease:
        ledger = Ledger(lease)
        backlog = _prepare(experiment, asked, first, lease, ledger)
        done = _work(experiment, backlog, lease, ledger, interrupts or Interrupts(), follower)
        inventory = take_inventory(location, backlog.manifest.cells)
        _finish_replacements(backlog, inventory, location)
        return _conclude(backlog, inventory, location, done, follower)


def _require_apart(plan: Plan, location: Location) -> None:
    """Refuse an output that is also the sweep's data, which the run's own files would change."""
    paths = {
        cell.parameters["path"] for cell in plan.cells.values() if cell.distribution == "files"
    }
    if any(Location(path).address.rstrip("/") == location.address.rstrip("/") for path in paths):
        raise InputError(f"{location.label} holds the data of this sweep. Choose another output=")


def _recheck(experiment: Experiment, backlog: Backlog) -> None:
    """If other code wrote the run, refuse the sweep unless a sample of rows comes out the same."""
    if backlog.run is None:
        return
    options = experiment.options
    check = Recheck(
        backlog.run, backlog.wanted, backlog.kept, experiment.plugins, options.time_limit
    )
    if check.is_needed:
        say("Other code wrote this run, so a sample of its rows is computed again.")
        refuse(check.differences(), backlog.run.location.label, options.replace)
        say(f"  {counted(check.rows, 'row')} compared, and none differs.")
        if backlog.is_empty:
            check.remember()


def _prepare(
    experiment: Experiment, asked: Plan, first: Backlog, lease: Lease, ledger: Ledger
) -> Backlog:
    """Look again under the lease, and make the folder ready for the work."""
    location = lease.location
    known_damage: set[str] = set()
    while True:
        backlog = assess(location, experiment, asked)
        if _has_grown(first, backlog):
            _recheck(experiment, backlog)
        _say_all(
            announce.describe_reuse(asked, backlog, location),
            announce.warn_of_space(backlog, location),
        )
        try:
            _take_over(lease, ledger, backlog)
            return backlog
        except DamagedFileError as error:
            # A replacement has met bad pages and marked their file, which the next look sets aside.
            if str(error) in known_damage:
                raise
            known_damage.add(str(error))
            say(f"{error}.")


def _has_grown(first: Backlog, second: Backlog) -> bool:
    """Whether another sweep, or a dead driver's worker, has added to the run between two looks."""
    if first.run is None or second.run is None:
        return second.run is not None
    new_files = second.inventory.sound.keys() - first.inventory.sound.keys()
    return bool(new_files) or second.run.manifest != first.run.manifest


def _take_over(lease: Lease, ledger: Ledger, backlog: Backlog) -> None:
    """Clear away what earlier sweeps have left, and write this sweep's manifest."""
    location = lease.location
    lease.confirm()
    # Damaged files go first, or withdrawing their names would delete them.
    for file in backlog.inventory.damaged:
        location.move(file, f"damaged/{lease.driver}-{file.replace('/', '-')}")
    for file in backlog.reported:
        DAMAGED.remove(location, file)
    # A shard is withdrawn before the ledger forgets it.
    for file in backlog.unwanted:
        withdraw(location, file)
    ledger.take_over(backlog.repeats)
    record_first_failure(location, None)
    # Replaced rows leave before the manifest describes the code of the new ones.
    if backlog.to_set_aside:
        write_replacements(location, backlog.replacements)
        if backlog.run:
            set_aside(lease, backlog.run, backlog.to_set_aside)
        lease.confirm()
    write_manifest(location, backlog.manifest)
    _write_config(location, backlog.manifest)
    location.make_folder(RESULTS)


def _finish_replacements(backlog: Backlog, inventory: Inventory, location: Location) -> None:
    """Delete the notes of this sweep's replacements, if all their rows are stored."""
    if backlog.to_recompute and not missing_rows(backlog.plan.planned, inventory.coverage):
        others = backlog.replacements.keys() - backlog.to_recompute
        write_replacements(location, {family: backlog.replacements[family] for family in others})


def _write_config(location: Location, manifest: Manifest) -> None:
    text = yaml.safe_dump(
        manifest.config, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )
    heading = "# The latest sweep of this run. Repeat it with: subdiv sweep experiment=THIS_FILE\n"
    location.write(CONFIG, (heading + text).encode())


def _work(
    experiment: Experiment,
    backlog: Backlog,
    lease: Lease,
    ledger: Ledger,
    interrupts: Interrupts,
    follower: Follower | None,
) -> WorkDone:
    """Compute the backlog's work. Drafts of dead workers are deleted before and after."""
    _delete_drafts(lease)
    if not backlog.work:
        say("Nothing is left to compute.")
        return WorkDone()
    plugins = plugins_in_use(experiment, backlog.plan)
    try:
        with _started(experiment, _needs(backlog), plugins, lease.location) as executor:
            loop = WorkLoop(lease, ledger, backlog, experiment.options, plugins)
            return loop.run(executor, interrupts.check, follower)
    finally:
        _delete_drafts(lease)


@contextlib.contextmanager
def _started(
    experiment: Experiment, needs: list[str], plugins: Plugins, location: Location
) -> Iterator[Executor]:
    """The sweep's executor. The compiled code that it `needs` is built while Ray starts."""
    workers, cluster = experiment.options.workers, experiment.cluster
    if workers == 0:
        load_loops(needs)
        with open_executor(workers, cluster, location.address, plugins) as executor:
            say(f"Running in this process, writing to {location.label}.")
            yield executor
        return
    is_local = cluster.mode == "local"
    with compiling_aside(needs, workers if is_local else 1) as wait_for_loops:
        say("Starting Ray." if is_local else "Joining the cluster.")
        with open_executor(workers, cluster, location.address, plugins) as executor:
            # A cluster's nodes may have other caches or CPUs, so they compile for themselves.
            if is_local:
                wait_for_loops()
            say(f"Running on {counted(executor.slots, 'worker')}, writing to {location.label}.")
            yield executor


def _needs(backlog: Backlog) -> list[str]:
    """The algorithms and steps whose compiled loops the work will call."""
    needs = sorted({name for work in backlog.work for name in work.algorithms(*TABLES)})
    cells = backlog.plan.cells.values()
    if any(cell.pareto != "skip" for cell in cells):
        needs.append(PARETO_STEP)
    if any(cell.distribution == "search" for cell in cells):
        needs.append(ANNEALING)
    if SECONDS in backlog.manifest.metrics:
        needs.append(TIMING)
    return needs


def _delete_drafts(lease: Lease) -> None:
    """Delete the drafts that killed processes have left, unless another driver has taken over."""
    if not lease.location.is_local:
        return
    with contextlib.suppress(OSError):
        lease.confirm()
        # The tables' own folders may hold drafts of subdiv 0.1, or of a move to another disk.
        for folder in (DRAFTS, "findings", *TABLES):
            lease.location.impatient().delete_drafts(folder)


def _conclude(
    backlog: Backlog,
    inventory: Inventory,
    location: Location,
    done: WorkDone,
    follower: Follower | None,
) -> SweepResult:
    """Print how the sweep ended, and list its problems. A follower has a summary of its own."""
    plan = backlog.plan
    counts = {
        (cell, algorithm): of_pair
        for (cell, algorithm), of_pair in inventory.counts.items()
        if cell in plan.planned and algorithm in plan.planned[cell].by_algorithm
    }
    missing = missing_rows(plan.planned, inventory.coverage)
    if not follower:
        _say_summary(backlog, counts, plan.rows - missing, location)
    if done.instances:
        part = done.computing_seconds / max(done.worker_seconds, 1e-9)
        say(
            f"Computed {counted(done.instances, 'instance')} in {done.seconds:.1f} s "
            f"({done.worker_seconds:.1f} s of worker time, {part:.0%} in the mathematics)."
        )
    for file, reason in inventory.damaged.items():
        say(f"Damaged while the sweep ran: {location.show(file)} {reason}.")

    problems = summary.failures_in(counts)
    has_enough = follower is not None and follower.has_enough
    if (missing and not has_enough) or inventory.damaged or done.abandoned or done.stopped_fast:
        cause = "fail_fast stopped the sweep" if done.stopped_fast else "The run is incomplete"
        problems.append(f"{cause[0].lower()}{cause[1:]}, with {counted(missing, 'row')} to go")
        say(f"{cause}: {counted(missing, 'row')} to go. Run the command again to resume.")
    elif missing:
        with contextlib.suppress(OSError):  # a run that had its result already may be read-only
            record_early_end(location.impatient(), missing)
    say(f"Results: {location.show(RESULTS)} ({byte_size(inventory.size)})")
    return SweepResult(problems, done)


def _say_summary(backlog: Backlog, counts: CountsByPair, planned: int, location: Location) -> None:
    """Print the summary of these counts, of whose rows the sweep has `planned` so many."""
    totals = summary.by_algorithm(counts, backlog.plan.algorithms)
    if not totals:
        return
    _say_all(
        ["", summary.summary_table(totals, backlog.manifest), ""],
        summary.describe_outcome(totals, location, backlog.manifest),
    )
    older = sum(of_algorithm["rows"] for of_algorithm in totals.values()) - planned
    if older > 0:
        say(f"The table includes {counted(older, 'older row')} past this sweep's `instances`.")


def _say_all(*groups: Iterable[str]) -> None:
    for lines in groups:
        for line in lines:
            say(line)
