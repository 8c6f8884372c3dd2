"""Cut missing work into shards of about equal duration, learning each cell's cost as it goes.

One cell may cost a million times another, and nothing foretells the cost of a user's own code. So
each cell starts with a small *probe*, and later ranges are sized by measured time. A shard packs
ranges of many cells, which keeps the files few. Shards take 2 s at first, grow to 60 s or 5 million
rows, and shrink at the end so that the workers finish together. No row depends on these choices.

The work of a cell that lacks the same outputs is a *stream*. Its ranges are handed out only by
`_Stream.take`, which removes them, so no instance goes into two shards. Nor is one forgotten: a
stream with work waiting is in exactly one of three queues.

- *fresh*: it has not been probed.
- *ready*: its cost is known, and it may have more in flight.
- *parked*: it waits for a measurement. It then has a range in flight, whose end queues it again.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from pipeline.cell import Cell, CellRange
from pipeline.plugins import Plugins
from pipeline.store.shards import TABLES, Output, Shard, Span, Work

#: The target duration of a shard: at the start, at most, and at the very end of a sweep.
SHORTEST_SECONDS = 2.0
LONGEST_SECONDS = 60.0
_LAST_SECONDS = 0.5
MOST_ROWS = 5_000_000
_MOST_RANGES = 1000
#: Until a cell has run this long, it may have only `_GROWTH` times its measured work in flight.
_TRUSTED_SECONDS = 0.25
_GROWTH = 32
#: A cell that has not answered for this long is costly, so idle workers may as well join in.
_PATIENCE_SECONDS = 5.0
#: What a probe is taken to cost, until some have been measured.
_FIRST_PROBE_SECONDS = 0.1
#: The most instances in a probe: if all is compiled, and if the cost could be anything.
_COMPILED_PROBE = 256
_CAUTIOUS_PROBE = 2


@dataclass(eq=False)
class _Stream:
    """The missing ranges of one cell that lack the same outputs."""

    cell: Cell
    outputs: tuple[Output, ...]
    #: The instances in its first range.
    probe: int
    #: The ranges that are not yet handed out.
    spans: deque[Span] = field(default_factory=deque)
    #: How many instances are in `spans`, are handed out, and have come back.
    waiting: int = 0
    in_flight: int = 0
    measured: int = 0
    measured_seconds: float = 0.0
    #: Seconds for an instance, once known.
    cost: float = 0.0
    #: When a range was last handed out, unless because the stream was overdue.
    last_issued: float = 0.0

    @property
    def allowance(self) -> int:
        """How many more instances it may have in flight now. Zero or less if none."""
        if self.measured_seconds >= _TRUSTED_SECONDS:
            return self.waiting
        return min(self.waiting, max(self.probe, _GROWTH * self.measured) - self.in_flight)

    def take(self, count: int) -> Work:
        """Hand out up to `count` instances, from the first of its ranges."""
        start, stop = self.spans.popleft()
        if stop - start > count:
            self.spans.appendleft((start + count, stop))
            stop = start + count
        self.waiting -= stop - start
        self.in_flight += stop - start
        return Work(CellRange(self.cell, start, stop), self.outputs)

    def learn(self, size: int, seconds: float) -> None:
        """Update the cost from a range of `size` instances that took these seconds."""
        # Early ranges carry one-off costs, so the past counts for no more than the latest one.
        past = min(self.measured, 4 * size) / 4
        self.cost = max((self.cost * past + seconds) / (past + size), 1e-9)
        self.measured += size
        self.measured_seconds += seconds


class Scheduler:
    """Decides what each shard holds. In its methods, `now` is the seconds since work began.

    Parameters
    ----------
    prefix
        Makes the names of the shards unique.
    plugins
        The user's functions that the sweep calls.
    """

    def __init__(self, prefix: str, plugins: Plugins):
        self._names = (f"part-{prefix}-{number:06}" for number in itertools.count())
        self._plugins = plugins
        self._streams: dict[tuple[str, tuple[Output, ...]], _Stream] = {}
        self._repeats: deque[Shard] = deque()
        self._fresh: deque[_Stream] = deque()
        self._ready: deque[_Stream] = deque()
        self._parked: dict[_Stream, None] = {}  # as an ordered set
        #: A running mean of what a probe costs.
        self._probe_seconds = _FIRST_PROBE_SECONDS
        #: The unfinished work: seconds for the measured streams, and instances for the others.
        self._known_seconds = 0.0
        self._unknown_instances = 0
        #: The finished work.
        self._spent_seconds = 0.0
        self._spent_instances = 0

    def load(self, repeats: Iterable[Shard], gaps: Iterable[Work]) -> None:
        """Take on shards to hand out as they are, and work to cut into new ones."""
        for shard in repeats:
            self._repeats.append(shard)
            for work in shard.work:
                self._stream(work).in_flight += len(work.instances)
                self._unknown_instances += len(work.instances)
        for gap in gaps:
            stream = self._stream(gap)
            if not stream.waiting:
                self._fresh.append(stream)
            stream.spans.append((gap.instances.start, gap.instances.stop))
            stream.waiting += len(gap.instances)
            self._unknown_instances += len(gap.instances)

    @property
    def seconds_left(self) -> float | None:
        """The seconds of work that are left, over all workers. None before any measurement."""
        if not self._spent_instances:
            return None
        typical = self._spent_seconds / self._spent_instances
        return max(0.0, self._known_seconds) + typical * self._unknown_instances

    def next_shard(self, slots: int, now: float) -> Shard | None:
        """The next shard. None if all work is out, or if the rest must wait for a measurement."""
        if self._repeats:
            return self._repeats.popleft()
        seconds = self._target_seconds(slots, now)
        parts = self._probes(seconds, slots, now) or self._sized(seconds, now) or self._overdue(now)
        return Shard(next(self._names), tuple(parts)) if parts else None

    def seconds_each(self, work: Work) -> float | None:
        """The likely cost of one instance, or None if it could be anything."""
        stream = self._stream(work)
        if stream.measured:
            return stream.cost
        return _FIRST_PROBE_SECONDS / stream.probe if stream.probe > _CAUTIOUS_PROBE else None

    def finished(self, shard: Shard, seconds: Sequence[float]) -> None:
        """Learn from the seconds that each part of a shard's work took."""
        for work, taken in zip(shard.work, seconds, strict=True):
            stream = self._stream(work)
            self._count(stream, -1)
            if not stream.measured and len(work.instances) <= stream.probe:
                self._probe_seconds += (taken - self._probe_seconds) / 8
            stream.in_flight -= len(work.instances)
            stream.learn(len(work.instances), taken)
            self._count(stream, 1)
            self._spent_seconds += taken
            self._spent_instances += len(work.instances)
            if stream in self._parked:
                del self._parked[stream]
                self._queue(stream)

    def abandon(self, shard: Shard) -> None:
        """Hand out no more of the cells in a shard that keeps failing."""
        for work in shard.work:
            stream = self._stream(work)
            self._count(stream, -1)
            stream.in_flight -= len(work.instances)
            stream.waiting = 0
            self._count(stream, 1)
            self._parked.pop(stream, None)
            if stream in self._ready:
                self._ready.remove(stream)

    def _target_seconds(self, slots: int, now: float) -> float:
        """How long the next shard should take: longer as the sweep goes on, shorter at its end."""
        seconds = min(max(SHORTEST_SECONDS, now / 5), LONGEST_SECONDS)
        left = self.seconds_left
        if left is None:
            return seconds
        return min(seconds, max(_LAST_SECONDS, left / (3 * slots)))

    def _probes(self, seconds: float, slots: int, now: float) -> list[Work]:
        """Probes of as many fresh streams as fit in `seconds`, leaving some for every slot."""
        fitting = int(seconds / max(self._probe_seconds, seconds / _MOST_RANGES))
        count = min(max(1, fitting), math.ceil(len(self._streams) / slots))
        parts: list[Work] = []
        while self._fresh and len(parts) < count:
            stream = self._fresh.popleft()
            if stream.allowance > 0 and not stream.measured:
                parts.append(self._issue(stream, stream.probe, now))
            self._queue(stream)
        return parts

    def _sized(self, seconds: float, now: float) -> list[Work]:
        """Ranges of the ready streams, in turn, until they fill `seconds` or `MOST_ROWS`."""
        parts: list[Work] = []
        rows = MOST_ROWS
        while self._ready and len(parts) < _MOST_RANGES:
            stream = self._ready[0]
            room = min(int(seconds / stream.cost), rows // len(stream.outputs))
            if parts and room < 1:
                break
            self._ready.popleft()
            count = min(max(1, room), stream.allowance)
            work = self._issue(stream, count, now)
            parts.append(work)
            seconds -= len(work.instances) * stream.cost
            rows -= len(work.instances) * len(stream.outputs)
            self._queue(stream)
            if count >= room:
                break
        return parts

    def _overdue(self, now: float) -> list[Work]:
        """One more small range of the first parked stream, if its measurement is overdue."""
        stream = next(iter(self._parked), None)
        if stream is None or now - stream.last_issued < _PATIENCE_SECONDS:
            return []
        del self._parked[stream]
        work = stream.take(max(stream.probe, stream.measured))
        self._queue(stream)
        return [work]

    def _issue(self, stream: _Stream, count: int, now: float) -> Work:
        stream.last_issued = now
        return stream.take(count)

    def _queue(self, stream: _Stream) -> None:
        """Put a stream that is in no queue where it belongs. One with nothing waiting stays out."""
        if stream.measured and stream.allowance > 0:
            self._ready.append(stream)
        elif stream.waiting:
            self._parked[stream] = None

    def _count(self, stream: _Stream, sign: int) -> None:
        """Add a stream's unfinished work to the totals (sign 1), or take it out (sign -1)."""
        instances = sign * (stream.waiting + stream.in_flight)
        self._known_seconds += instances * stream.cost
        self._unknown_instances += 0 if stream.measured else instances

    def _stream(self, work: Work) -> _Stream:
        """The stream of some work, which is created if it is new."""
        key = work.instances.cell.id, work.outputs
        if key not in self._streams:
            cell = work.instances.cell
            probe = probe_size(cell, work.algorithms(*TABLES), self._plugins)
            self._streams[key] = _Stream(cell, work.outputs, probe)
        return self._streams[key]


def probe_size(cell: Cell, algorithms: Iterable[str], plugins: Plugins) -> int:
    """How many instances a cell's first range has: fewer, the more they might cost."""
    if cell.distribution == "search":  # each instance takes a whole chain of annealing
        return 1
    kinds = {getattr(plugins.algorithm(name), "kind", "own") for name in algorithms}
    is_own = plugins.metrics or cell.distribution in plugins.distributions
    is_compiled = kinds <= {"kernel"} and cell.pareto == "skip" and not is_own
    by_size = int(2e6 / max(1, cell.agents * cell.goods) ** 2.5)
    return max(1, min(by_size, _COMPILED_PROBE if is_compiled else _CAUTIOUS_PROBE))
