"""Watch a search's rows as they are stored: write and show the best so far, and stop at a hit."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace

from pipeline.cell import Cell
from pipeline.driver.plan import Plan
from pipeline.search.rows import Row
from pipeline.search.write_ups import Candidate, Examiner, WriteUp, bad_rows, series_of, write_best
from pipeline.store import Run, open_run
from pipeline.store.location import Location
from subdiv.errors import InputError
from subdiv.search.descriptions import plain_table
from subdiv.search.objectives import NOTHING, Severity

#: A look reads the whole run, so the next waits this many times as long as the reading took.
_PAUSE = 10
_UNFINISHED = "This is the best so far. The search has not ended, and the same command resumes it."


class BestSoFar:
    """The `Follower` of a search's sweep, which calls `look` and stops at `has_enough`.

    With `until_found`, chains are ordered by their index and then by their cell. The first hit in
    that order is the result once all chains before it have ended, so no timing can change it.
    """

    def __init__(self, plan: Plan, output: str, examiner: Examiner, until_found: bool) -> None:
        self._plan, self._examiner, self._until_found = plan, examiner, until_found
        self._location = Location(output).impatient()
        #: The sweep's count of computed rows at the last look, and the earliest time for the next.
        self._computed = -1
        self._next_look = 0.0
        #: Of the worst row so far by its floats, and of the worst instance written, exactly.
        self._badness = -math.inf
        self._record = Severity(NOTHING)
        #: Set while `best.*` is being written, so that `keep` can finish it.
        self._unwritten: WriteUp | None = None
        self._has_written = False
        self.has_enough = False

    def look(self, computed: int, show: Callable[[str], None]) -> None:
        """Read the run if it has grown, and publish any new record."""
        began = time.monotonic()
        if computed == self._computed or began < self._next_look:
            return
        with contextlib.suppress(OSError, InputError):  # the sweep deals with the storage
            run = open_run(self._location)
            rows = self._bad_rows(run)
            self._next_look = time.monotonic() + _PAUSE * (time.monotonic() - began)
            if self._until_found:
                leader = self._first_hit(run, rows)
                if leader:
                    self.has_enough = self._is_first(run, leader)
            else:
                leader = self._leader(run, rows)
            if leader and leader.found.severity > self._record:
                self._publish(run, leader, show)
            self._computed = computed

    def first_hit(self, run: Run) -> Candidate | None:
        """The first stored chain whose instance the exact check finds bad."""
        return self._first_hit(run, self._bad_rows(run))

    def chains_up_to(self, hit: Candidate, cell: Cell) -> int:
        """How many of a cell's chains come no later than the hit."""
        order = list(self._plan.cells)
        if order.index(cell.id) <= order.index(hit.cell.id):
            return hit.chain.index + 1
        return hit.chain.index

    def keep(self) -> str | None:
        """After an interrupt: finish any writing that it cut short, and name the file."""
        with contextlib.suppress(OSError):
            self._flush()
        return self._location.show("best.json") if self._has_written else None

    def _bad_rows(self, run: Run) -> list[Row]:
        return [row for cell in self._plan.cells.values() for row in bad_rows(run, cell)]

    def _first_hit(self, run: Run, rows: list[Row]) -> Candidate | None:
        for row in sorted(rows, key=lambda row: row["instance"]):  # and by cell, as they came
            candidate = self._examiner.check(run, row)
            if candidate.found.severity.kind != NOTHING:
                return candidate
        return None

    def _is_first(self, run: Run, hit: Candidate) -> bool:
        """Whether all chains before the hit have ended."""
        for cell in self._plan.cells.values():
            needed = min(self.chains_up_to(hit, cell), self._plan.planned[cell.id].instances)
            if run.inventory.coverage.count(series_of(cell), needed) < needed:
                return False
        return True

    def _leader(self, run: Run, rows: list[Row]) -> Candidate | None:
        """The worst instance of the cell that has a row worse than any before, if one has."""
        row = max(rows, key=lambda each: each["badness"], default=None)
        if row is None or row["badness"] <= self._badness:
            return None
        leader = self._examiner.worst(run, run.cells[row["cell"]])
        if leader:
            self._badness = row["badness"]
        return leader

    def _publish(self, run: Run, leader: Candidate, show: Callable[[str], None]) -> None:
        """Write the instance at once, and again after shrinking it, which takes a while."""
        self._write(run, leader)
        self._record = leader.found.severity
        if self.has_enough:  # the final result follows at once
            return
        small = self._examiner.shrink(leader)
        summary = self._write(run, small)
        self._record = small.found.severity
        show(
            f"\nBest so far, from chain {leader.chain.index}: {summary}\n"
            f"{plain_table(small.found.instance)}\n"
            f"It is in {self._location.show('best.json')}.\n"
        )

    def _write(self, run: Run, best: Candidate) -> str:
        """Write `best.*` as unfinished, and return its summary."""
        write_up = self._examiner.write_up(run, best.cell, best)
        self._unwritten = replace(write_up, text=f"{write_up.text}\n{_UNFINISHED}")
        self._flush()
        return write_up.summary

    def _flush(self) -> None:
        if self._unwritten:
            write_best(self._location, "best", self._unwritten)
            self._has_written = True
            self._unwritten = None
