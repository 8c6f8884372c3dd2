"""Follow a search's chains as they end: write and show the best so far, and stop at a hit."""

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
    """The sweep's `Follower`.

    With `until_found`, chains are ordered by their index and then by their cell. The first hit in
    that order is the result once all chains before it have ended, so no timing can change it.
    """

    def __init__(self, plan: Plan, output: str, examiner: Examiner, until_found: bool) -> None:
        self._plan, self._location = plan, Location(output).impatient()
        self._examiner, self._until_found = examiner, until_found
        self._computed, self._next_look = -1, 0.0
        self._badness, self._record = -math.inf, Severity(NOTHING)
        self._unwritten: WriteUp | None = None
        self._has_written = False
        self.has_enough = False

    def look(self, computed: int, show: Callable[[str], None]) -> None:
        began = time.monotonic()
        if computed == self._computed or began < self._next_look:
            return
        with contextlib.suppress(OSError, InputError):  # the sweep deals with the storage
            run = open_run(self._location)
            rows = self._bad_rows(run)
            self._next_look = time.monotonic() + _PAUSE * (time.monotonic() - began)
            leader = self._first_hit(run, rows) if self._until_found else self._leader(run, rows)
            if self._until_found and leader:
                self.has_enough = self._is_first(run, leader)
            if leader and leader.found.severity > self._record:
                self._publish(run, leader, show)
            self._computed = computed

    def first_hit(self, run: Run) -> Candidate | None:
        return self._first_hit(run, self._bad_rows(run))

    def chains_up_to(self, hit: Candidate, cell: Cell) -> int:
        """How many of a cell's chains come no later than the hit."""
        order = list(self._plan.cells)
        return hit.chain.index + (order.index(cell.id) <= order.index(hit.cell.id))

    def keep(self) -> str | None:
        """After an interrupt: finish any writing that it cut short, and name the file."""
        with contextlib.suppress(OSError):
            self._flush()
        return self._location.show("best.json") if self._has_written else None

    def _bad_rows(self, run: Run) -> list[Row]:
        return [row for cell in self._plan.cells.values() for row in bad_rows(run, cell)]

    def _first_hit(self, run: Run, rows: list[Row]) -> Candidate | None:
        in_order = sorted(rows, key=lambda row: row["instance"])  # and by cell, as they came
        checked = (self._examiner.check(run, row) for row in in_order)
        return next((each for each in checked if each.found.severity.kind != NOTHING), None)

    def _is_first(self, run: Run, hit: Candidate) -> bool:
        for cell in self._plan.cells.values():
            needed = min(self.chains_up_to(hit, cell), self._plan.planned[cell.id].instances)
            if run.inventory.coverage.count(series_of(cell), needed) < needed:
                return False
        return True

    def _leader(self, run: Run, rows: list[Row]) -> Candidate | None:
        """None unless a row looks worse than any before."""
        row = max(rows, key=lambda each: each["badness"], default=None)
        if row is None or row["badness"] <= self._badness:
            return None
        leader = self._examiner.worst(run, run.cells[row["cell"]])
        self._badness = row["badness"] if leader else self._badness
        return leader

    def _publish(self, run: Run, leader: Candidate, show: Callable[[str], None]) -> None:
        """Shrinking takes a while, so the instance is safe before that begins."""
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
        write_up = self._examiner.write_up(run, best.cell, best)
        self._unwritten = replace(write_up, text=f"{write_up.text}\n{_UNFINISHED}")
        self._flush()
        return write_up.summary

    def _flush(self) -> None:
        if self._unwritten:
            write_best(self._location, "best", self._unwritten)
            self._unwritten, self._has_written = None, True
