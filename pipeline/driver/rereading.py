"""Find the options under which a run's tables give its stored rows again.

A release may read a table otherwise than the one that wrote the run: it may turn it the other way,
or skip a column of totals. A *reading* is a set of options for one file, and
`pipeline.generate.readings` lists the likely ones. What is drawn for an instance depends on its
index and size, and not on the other files. So each reading of one file can be tried alone, by
computing it at the stored indices and comparing the rows.

The method is greedy, and only proposes: `pipeline.driver.recheck` checks each proposal for all the
files together, before it names one to the user.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import tee
from typing import NamedTuple

from pipeline.cell import READ_AS, Cell
from pipeline.generate.files import reader_options, table_files
from pipeline.generate.locating import list_files
from pipeline.generate.readings import Reading, entry_of, possible_readings

_Size = tuple[int, int]
#: Given a stored cell, a cell to compute in its place and a range of indices: those that agree.
Agreeing = Callable[[Cell, Cell, range], list[int]]

_MOST_SECONDS = 60.0
_SAMPLES_OF_EACH_FILE = 16
_ENDLESS = 10**12


class _Choice(NamedTuple):
    """The reading that was chosen for a file."""

    reading: Reading
    #: Whether it gave stored rows.
    is_confirmed: bool


class Proposal(NamedTuple):
    """A reading of each file."""

    #: A value for `distribution.read_as`.
    entries: list[str]
    #: The files that have an entry, but no stored row that could confirm it.
    unconfirmed: list[str]


def telling_instances(cell: Cell) -> int:
    """How many of a cell's first instances it takes to show how each table was read."""
    if not table_files(cell):
        return 0
    each = _SAMPLES_OF_EACH_FILE if cell.parameters["sample"] else 2
    return each * len(list_files(cell.parameters["path"]))


class ReadingFinder:
    """Tries readings of the files behind the cells of one path with one set of options.

    Parameters
    ----------
    cells
        The stored cells, each with the index at which its rows end. That is 0 if it has none.
    agreeing
        Computes and compares.
    """

    def __init__(self, cells: Sequence[tuple[Cell, int]], agreeing: Agreeing) -> None:
        self._agreeing = agreeing
        self._cell, _ = cells[0]
        self._files = [file.path for file in list_files(self._cell.parameters["path"])]
        self._is_sampled = self._cell.parameters["sample"]
        #: For each size, the cell with the most rows, and the indices of those.
        self._stored: dict[_Size, tuple[Cell, range]] = {}
        most = telling_instances(self._cell)
        for cell, end in sorted(cells, key=lambda pair: pair[1]):
            self._stored[cell.agents, cell.goods] = cell, range(min(end, most))
        #: The same, without the indices that the files so far account for.
        self._open = dict(self._stored)
        # Each proposal tries mostly the same readings, so their results are kept.
        options = reader_options(self._cell.parameters)
        self._readings = {file: possible_readings(file, options) for file in self._files}
        self._agreed: dict[tuple[str, str, Reading, range], list[int]] = {}
        self._deadline = time.monotonic() + _MOST_SECONDS

    def proposals(self) -> Iterator[Proposal]:
        """Yield proposals until the time is up. The caller must check each against all rows.

        A wrong reading may match by giving the instance of another file. So after the first
        proposal, each of its readings is ruled out in turn.
        """
        first = self._assign(None)
        yield self._proposal(first)
        for file in sorted(first, key=lambda file: not first[file].reading):
            if time.monotonic() > self._deadline:
                return
            yield self._proposal(self._assign((file, first[file].reading)))

    def _assign(self, ruled_out: tuple[str, Reading] | None) -> dict[str, _Choice]:
        """Choose a reading for each file in turn, but not the pair that is `ruled_out`."""
        self._open = dict(self._stored)
        return {file: self._reading_of(file, ruled_out) for file in self._files}

    def _proposal(self, readings: dict[str, _Choice]) -> Proposal:
        proposal = Proposal([], [])
        for file, (reading, is_confirmed) in readings.items():
            if reading:
                proposal.entries.append(entry_of(file, self._files, reading))
            if reading and not is_confirmed:
                proposal.unconfirmed.append(file)
        return proposal

    def _reading_of(self, file: str, ruled_out: tuple[str, Reading] | None) -> _Choice:
        """The first reading of a file that gives stored rows, or else a harmless one."""
        # A file that has no rows yet must be readable, and must not take the place of one that has.
        harmless: list[Reading] = []
        self._readings[file], readings = tee(self._readings[file])
        for reading, instance in readings:
            if (file, reading) == ruled_out:
                continue
            size = len(instance.agents), len(instance.goods)
            if self._gave_rows(file, reading, size):
                return _Choice(reading, is_confirmed=True)
            if self._is_harmless(reading, size):
                harmless.append(reading)
            is_all_found = not any(indices for _, indices in self._open.values())
            if (harmless and is_all_found) or time.monotonic() > self._deadline:
                break
        unturned_first = min(harmless, key=lambda each: "orientation" in dict(each), default=())
        return _Choice(unturned_first, is_confirmed=False)

    def _is_harmless(self, reading: Reading, size: _Size) -> bool:
        """Whether a reading that gave no stored row leaves the rows of other files in place."""
        if self._is_sampled:
            return True
        if size not in self._open:
            return not reading
        _, unexplained = self._open[size]
        return not unexplained

    def _gave_rows(self, file: str, reading: Reading, size: _Size) -> bool:
        """Whether this reading gives stored rows. Their indices are then no longer open."""
        if self._is_sampled:
            cell, indices = self._open[min(self._open)]
            found = self._agreeing_alone(cell, file, reading, indices)
            return _is_every_nth(found, len(indices), len(self._files))
        if size not in self._open:
            return False
        cell, indices = self._open[size]
        # Files of one size follow each other, unless arrays or saved instances come between.
        for part in (indices[:1], indices[1:]):
            if found := self._agreeing_alone(cell, file, reading, part):
                self._open[size] = cell, range(found[0] + 1, indices.stop)
                return True
        return False

    def _agreeing_alone(self, cell: Cell, file: str, reading: Reading, indices: range) -> list[int]:
        """The indices at which the cell has the rows that this one file gives, read in this way."""
        key = cell.id, file, reading, indices
        if key not in self._agreed:
            self._agreed[key] = self._agreeing(cell, _alone(cell, file, reading), indices)
        return self._agreed[key]


def _is_every_nth(found: list[int], count: int, files: int) -> bool:
    """Whether the `found` indices include every nth one below `count`, for an n up to `files`.

    Files are sampled in turn, so a true reading agrees at even steps. Others agree only by chance.
    """
    agreeing = set(found)
    turns = ((first, step) for first in found for step in range(first + 1, files + 1))
    return any(agreeing.issuperset(range(first, count, step)) for first, step in turns)


def _alone(cell: Cell, file: str, reading: Reading) -> Cell:
    """The cell in which every instance comes from this file."""
    changes = {
        "path": file,
        "repeats": 1 if cell.parameters["sample"] else _ENDLESS,
        "cell": None,
        READ_AS: [entry_of(file, [file], reading)] if reading else None,
    }
    return replace(cell, parameters=cell.parameters | changes)
