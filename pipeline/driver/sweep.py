"""One sweep from start to end."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, field

import yaml

from pipeline.backends import open_executor
from pipeline.config import Experiment
from pipeline.driver import announce, summary
from pipeline.driver.backlog import Backlog, assess, missing_rows
from pipeline.driver.compatibility import plugins_in_use, refuse
from pipeline.driver.interrupts import Interrupts
from pipeline.driver.loop import Follower, WorkDone, WorkLoop
from pipeline.driver.plan import Plan, make_plan
from pipeline.driver.recheck import Recheck, naming_earlier_readings
from pipeline.store.counts import CountsByPair
from pipeline.store.faults import SWEEP_PATIENCE, DamagedFileError
from pipeline.store.inventory import Inventory, take_inventory
from pipeline.store.lease import Lease, hold_lease, require_safe_storage
from pipeline.store.ledger import DAMAGED, Ledger, record_first_failure, withdraw
from pipeline.store.location import Location
from pipeline.store.manifest import CONFIG, Manifest, write_manifest
from pipeline.store.replacement import set_aside, write_replacements
from pipeline.store.shards import DRAFTS, RESULTS, TABLES
from pipeline.worker.warmup import ANNEALING, PARETO_STEP, TIMING, compiling_aside, load_kernels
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
    # A first look without the lease, so that a refusal or a finished run needs none.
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
        if backlog.to_recompute and not missing_rows(backlog.plan.planned, inventory.coverage):
            others = backlog.replacements.keys() - backlog.to_recompute
            write_replacements(location, {name: backlog.replacements[name] for name in others})
        return _conclude(backlog, inventory, location, done, follower)


def _require_apart(plan: Plan, location: Location) -> None:
    """The run's own files would become part of the data, which would then have changed."""
    paths = {
        cell.parameters["path"] for cell in plan.cells.values() if cell.distribution == "files"
    }
    if any(Location(path).address.rstrip("/") == location.address.rstrip("/") for path in paths):
        raise InputError(f"{location.label} holds the data of this sweep. Choose another output=")


def _recheck(experiment: Experiment, backlog: Backlog) -> None:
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
    location, damage = lease.location, set()
    while True:
        backlog = assess(location, experiment, asked)
        if backlog.run and (first.run is None or backlog.run.manifest != first.run.manifest):
            _recheck(experiment, backlog)  # another sweep came between
        _say_all(
            announce.describe_reuse(asked, backlog, location),
            announce.warn_of_space(backlog, location),
        )
        try:
            _take_over(lease, ledger, backlog)
            return backlog
        except DamagedFileError as error:  # the next look knows of it
            if str(error) in damage:
                raise
            damage.add(str(error))
            say(f"{error}.")


def _take_over(lease: Lease, ledger: Ledger, backlog: Backlog) -> None:
    """Each step leaves a folder that the next driver can take over in its turn."""
    location = lease.location
    lease.confirm()
    # Damaged files go first, or withdrawing their names would delete them.
    for file in backlog.inventory.damaged:
        location.move(file, f"damaged/{lease.driver}-{file.replace('/', '-')}")
    for file in backlog.reported:
        DAMAGED.remove(location, file)
    for file in backlog.unwanted:
        withdraw(location, file)
    ledger.take_over(backlog.repeats)
    record_first_failure(location, None)
    if backlog.to_set_aside:
        write_replacements(location, backlog.replacements)
        if backlog.run:
            set_aside(lease, backlog.run, backlog.to_set_aside)
        lease.confirm()
    write_manifest(location, backlog.manifest)
    _write_config(location, backlog.manifest)
    location.make_folder(RESULTS)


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
    _delete_drafts(lease)
    if not backlog.work:
        say("Nothing is left to compute.")
        return WorkDone()
    options, location = experiment.options, lease.location
    needs, plugins = _needs(backlog), plugins_in_use(experiment, backlog.plan)
    is_local = experiment.cluster.mode == "local"
    with contextlib.ExitStack() as stack:
        stack.callback(_delete_drafts, lease)  # of workers that end with the executor
        if options.workers == 0:
            load_kernels(needs)
        else:
            processes = options.workers if is_local else 1
            wait_for_kernels = stack.enter_context(compiling_aside(needs, processes))
            say("Starting Ray." if is_local else "Joining the cluster.")
        executor = stack.enter_context(
            open_executor(options.workers, experiment.cluster, location.address, plugins)
        )
        # A cluster's nodes may have other caches or CPUs, so its workers compile for themselves.
        if options.workers != 0 and is_local:
            wait_for_kernels()
        where = (
            "in this process" if options.workers == 0 else f"on {counted(executor.slots, 'worker')}"
        )
        say(f"Running {where}, writing to {location.label}.")
        return WorkLoop(lease, ledger, backlog, options, plugins).run(
            executor, interrupts.check, follower
        )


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
    if not lease.location.is_local:
        return
    with contextlib.suppress(OSError):
        lease.confirm()
        # The first release kept drafts in the tables' folders.
        for folder in (DRAFTS, "findings", *TABLES):
            lease.location.impatient().delete_drafts(folder)


def _conclude(
    backlog: Backlog,
    inventory: Inventory,
    location: Location,
    done: WorkDone,
    follower: Follower | None,
) -> SweepResult:
    plan, manifest = backlog.plan, backlog.manifest
    by_pair: CountsByPair = {
        (cell, algorithm): counts
        for (cell, algorithm), counts in inventory.counts.items()
        if cell in plan.planned and algorithm in plan.planned[cell].by_algorithm
    }
    totals = {} if follower else summary.by_algorithm(by_pair, plan.algorithms)
    if totals:
        _say_all(
            ["", summary.summary_table(totals, manifest), ""],
            summary.describe_outcome(totals, location, manifest),
        )
    missing = missing_rows(plan.planned, inventory.coverage)
    if (beyond := sum(counts["rows"] for counts in totals.values()) - plan.rows + missing) > 0:
        say(f"The table includes {counted(beyond, 'older row')} past this sweep's `instances`.")
    if done.instances:
        part = done.kernel_seconds / max(done.worker_seconds, 1e-9)
        say(
            f"Computed {counted(done.instances, 'instance')} in {done.seconds:.1f} s "
            f"({done.worker_seconds:.1f} s of worker time, {part:.0%} in the mathematics)."
        )
    for file, reason in inventory.damaged.items():
        say(f"Damaged while the sweep ran: {location.show(file)} {reason}.")
    problems = summary.failures_in(by_pair)
    is_short = missing and not (follower and follower.has_enough)
    if is_short or inventory.damaged or done.abandoned or done.stopped_fast:
        cause = "fail_fast stopped the sweep" if done.stopped_fast else "The run is incomplete"
        problems.append(f"{cause[0].lower()}{cause[1:]}, with {counted(missing, 'row')} to go")
        say(f"{cause}: {counted(missing, 'row')} to go. Run the command again to resume.")
    say(f"Results: {location.show(RESULTS)} ({byte_size(inventory.size)})")
    return SweepResult(problems, done)


def _say_all(*groups: Iterable[str]) -> None:
    for lines in groups:
        for line in lines:
            say(line)
