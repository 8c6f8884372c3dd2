"""The driver's loop: keep every worker fed, and account for each shard that comes back.

Every shard is in the ledger before it is submitted, and leaves it only when a worker reports it
stored. A shard whose worker dies is submitted again under the same name, so even two runs of it
give one file. A shard that raises, or keeps losing its worker, is abandoned: it stays in the ledger
for the next sweep, and its rows show as missing.
"""

import contextlib
import math
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

from pipeline.backends import Done, Executor
from pipeline.config.schema import Options
from pipeline.driver.backlog import Backlog
from pipeline.driver.compatibility import data_digest_in
from pipeline.driver.progress import Progress
from pipeline.driver.scheduler import Scheduler
from pipeline.driver.summary import describe_example
from pipeline.plugins import Plugins
from pipeline.store.counts import Example
from pipeline.store.faults import StorageError, on_outage, without_secrets
from pipeline.store.lease import Lease
from pipeline.store.ledger import Ledger
from pipeline.store.notes import read_first_failure
from pipeline.store.shards import ALLOCATIONS, RESULTS, Shard, Work
from pipeline.worker import Job
from pipeline.worker.task import Receipt, Task, run_task
from subdiv.errors import InputError
from subdiv.text.phrases import some_of

#: Runs of one shard whose worker keeps dying. Pre-emption may well take several.
MOST_ATTEMPTS = 6
#: With this many shards abandoned, the fault is unlikely to be in a few cells, and the sweep stops.
_MOST_ABANDONED = 20
_MOST_RELAYED_LINES = 100
_TICK_SECONDS = 0.5
_SECONDS_BETWEEN_OUTAGE_LINES = 30.0


class Follower(Protocol):
    """Reads a run's rows as they come, and sums them up in the sweep's place. A search has one."""

    #: True once it needs no more rows. The sweep then ends, and what it leaves out is no problem.
    has_enough: bool

    def look(self, computed: int, show: Callable[[str], None]) -> None:
        """Called often, with the instances that this sweep has stored, and a way to print."""


@dataclass
class WorkDone:
    """What the loop did."""

    instances: int = 0
    seconds: float = 0.0
    #: The sum over all workers, and the part of it that went into shares, algorithms and checks.
    worker_seconds: float = 0.0
    computing_seconds: float = 0.0
    #: The names of the shards that were given up.
    abandoned: list[str] = field(default_factory=list)
    first_failure: Example | None = None
    #: Whether `fail_fast` ended the loop.
    stopped_fast: bool = False


class WorkLoop:
    """Hands out a backlog's work, once."""

    def __init__(
        self, lease: Lease, ledger: Ledger, backlog: Backlog, options: Options, plugins: Plugins
    ) -> None:
        self._lease = lease
        self._location = lease.location
        self._ledger = ledger
        self._options = options
        self._plugins = plugins
        self._manifest = backlog.manifest
        self._has_later_columns = backlog.has_later_columns
        self._scheduler = Scheduler(lease.driver, plugins)
        self._scheduler.load(backlog.repeats, backlog.gaps)
        # One chain of a search may take a hundred times as long as the next.
        is_steady = all(work.instances.cell.distribution != "search" for work in backlog.work)
        total = sum(len(work.instances) for work in backlog.work)
        self._progress = Progress(total, shows_time_left=is_steady)
        #: The submitted shards, by the executor's tickets.
        self._in_flight: dict[int, Shard] = {}
        self._attempts: Counter[str] = Counter()
        self._showing = threading.Lock()
        self._done = WorkDone()
        self._printed_lines = 0
        self._last_outage = -math.inf

    def run(
        self, executor: Executor, check_interrupt: Callable[[], None], follower: Follower | None
    ) -> WorkDone:
        """Go on until all is stored, or `fail_fast`, the follower or failing shards end it."""
        done, progress = self._done, self._progress
        with self._watching(), on_outage(lambda text: progress.say(f"Warning: {text}.")):
            while not done.stopped_fast and len(done.abandoned) < _MOST_ABANDONED:
                executor.expect(self._scheduler.seconds_left, progress.total - progress.done)
                self._hand_out(executor)
                if not self._in_flight:
                    break
                finished = executor.wait(_TICK_SECONDS)
                check_interrupt()
                for each in finished:
                    self._receive(each, executor)
                if follower:
                    follower.look(progress.done, progress.say)
                    if follower.has_enough:
                        break
            self._ledger.compact()
        done.instances, done.seconds = progress.done, progress.elapsed
        return done

    def _hand_out(self, executor: Executor) -> None:
        """Fill the executor with new shards, which go into the ledger first."""
        slots = max(1, executor.slots)
        most = slots + math.ceil(slots / 4)  # more than can run, so that no worker waits for us
        shards: list[Shard] = []
        while len(self._in_flight) + len(shards) < most:
            shard = self._scheduler.next_shard(slots, self._progress.elapsed)
            if shard is None:
                break
            shards.append(shard)
        if shards:
            self._ledger.record(shards)
        for shard in shards:
            self._submit(shard, executor)

    def _submit(self, shard: Shard, executor: Executor) -> None:
        task = Task(
            shard=shard,
            jobs=tuple(map(self._job, shard.work)),
            output=self._location.address,
            data_digests=self._data_digests(shard),
            must_alert=self._done.first_failure is None,
            is_remote=self._options.workers != 0,
        )
        self._attempts[shard.name] += 1
        self._in_flight[executor.submit(run_task, task)] = shard

    def _data_digests(self, shard: Shard) -> dict[str, str]:
        """The digest that a worker must find, for each cell of the shard that reads files."""
        digests = {}
        for work in shard.work:
            cell = work.instances.cell
            if digest := data_digest_in(self._manifest, cell):
                digests[cell.id] = digest
        return digests

    def _job(self, work: Work) -> Job:
        return Job(
            work.instances,
            work.algorithms(RESULTS, ALLOCATIONS),
            metrics=tuple(self._manifest.metrics),
            plugins=self._plugins,
            save_instances=any(table != RESULTS for table, _ in work.outputs),
            time_limit=self._options.time_limit,
            fail_fast=self._options.fail_fast,
            seconds_each=self._scheduler.seconds_each(work),
            notions=tuple(self._manifest.notions),
            has_later_columns=self._has_later_columns,
        )

    def _receive(self, done: Done, executor: Executor) -> None:
        """Account for a task that has ended, in whichever way."""
        shard = self._in_flight.pop(done.ticket)
        if done.lost or done.error is not None:
            self._recover(shard, done, executor)
            return
        receipt: Receipt = done.result
        self._relay(receipt.printed)
        if receipt.outage:
            self._tell_of_outage(f"A worker waited for the storage, and went on: {receipt.outage}.")
        self._show_first(receipt.first_failure)
        if not receipt.is_stored:
            if receipt.first_failure is None:
                raise StorageError(f"another sweep has taken over {self._location.label}")
            self._done.stopped_fast = True
            return
        self._ledger.settle(shard)
        del self._attempts[shard.name]
        self._scheduler.finished(shard, receipt.seconds)
        self._done.worker_seconds += sum(receipt.seconds)
        self._done.computing_seconds += receipt.computing_seconds
        left = (self._scheduler.seconds_left or 0.0) / max(1, executor.slots)
        self._progress.advance(sum(len(work.instances) for work in shard.work), left)

    def _recover(self, shard: Shard, done: Done, executor: Executor) -> None:
        """Deal with a task that gave no receipt: run it again, stop the sweep, or abandon it.

        A fault of the storage or of the user's input would meet every shard, so it is raised.
        """
        if done.lost and self._attempts[shard.name] < MOST_ATTEMPTS:
            self._progress.say(f"A worker was lost, so {shard.name} runs again.")
            self._submit(shard, executor)
            return
        if not done.lost and isinstance(done.error, OSError | InputError):
            self._lease.confirm()
            raise done.error
        if done.lost:
            cause = f"its worker died {MOST_ATTEMPTS} times, perhaps out of memory: {done.error}"
        else:
            cause = "".join(traceback.format_exception(done.error)).rstrip()
        named = some_of(dict.fromkeys(work.instances.cell.id for work in shard.work), 3)
        self._progress.say(f"Gave up on a shard of {named}: {without_secrets(cause)}")
        self._scheduler.abandon(shard)
        self._done.abandoned.append(shard.name)
        self._done.stopped_fast |= self._options.fail_fast

    def _relay(self, printed: str) -> None:
        """Show what the user's code printed on a worker, up to a limit for the whole sweep."""
        lines = printed.splitlines()
        room = _MOST_RELAYED_LINES - self._printed_lines
        self._printed_lines += len(lines)
        for line in lines[: max(room, 0)]:
            self._progress.say(f"Your code: {line.expandtabs()}")
        if 0 <= room < len(lines):
            self._progress.say("Your code prints more, which only workers=0 shows.")

    def _tell_of_outage(self, text: str) -> None:
        if self._progress.elapsed - self._last_outage > _SECONDS_BETWEEN_OUTAGE_LINES:
            self._last_outage = self._progress.elapsed
            self._progress.say(text)

    def _show_first(self, failure: Example | None) -> None:
        """Show a failure if it is the sweep's first. The watching thread calls this too."""
        with self._showing:
            if failure and not self._done.first_failure:
                self._done.first_failure = failure
                self._progress.say(f"First failure: {describe_example(failure, self._location)}")

    @contextlib.contextmanager
    def _watching(self) -> Iterator[None]:
        """Keep the display current from a thread, since with workers=0 the loop itself computes."""
        stop = threading.Event()
        location = self._location.impatient()

        def watch() -> None:
            while not stop.wait(_TICK_SECONDS):
                with contextlib.suppress(OSError):
                    self._progress.refresh()
                    try:
                        self._show_first(read_first_failure(location))
                    except StorageError:
                        self._tell_of_outage(f"{location.label} does not answer. The sweep waits.")

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            stop.set()
            watcher.join()
            with contextlib.suppress(OSError):
                self._progress.close()
