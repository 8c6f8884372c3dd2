"""Find the options under which a run's tables give its stored rows again.

A release may read a table otherwise than the one that wrote the run. What is drawn for an instance
depends on its index and size, and not on the other files. So each reading of one file can be tried
alone, by computing it at the stored indices and comparing the rows.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from pipeline.cell import READ_AS, Cell
from pipeline.generate.files import reader_options, table_files
from pipeline.generate.locating import list_files
from pipeline.generate.readings import Reading, entry_of, possible_readings

_Size = tuple[int, int]
#: Given a stored cell, a cell to compute in its place and a range of indices: those that agree.
Agreeing = Callable[[Cell, Cell, range], list[int]]

_SECONDS_TO_SEARCH = 60.0
_SAMPLES_OF_EACH_FILE = 16
_ENDLESS = 10**12


def telling_instances(cell: Cell) -> int:
    """So many of a cell's first instances show how each of its tables was read."""
    if not table_files(cell):
        return 0
    each = _SAMPLES_OF_EACH_FILE if cell.parameters["sample"] else 2
    return each * len(list_files(cell.parameters["path"]))


class ReadingSearch:
    """One search, for the cells of one path with one set of options.

    Parameters
    ----------
    cells
        The stored cells, each with the index at which its rows end. That is 0 if it has none.
    agreeing
        Computes and compares.
    """

    def __init__(self, cells: Sequence[tuple[Cell, int]], agreeing: Agreeing) -> None:
        self._agreeing, self._cell = agreeing, cells[0][0]
        self._files = [file.path for file in list_files(self._cell.parameters["path"])]
        self._is_sampled = self._cell.parameters["sample"]
        #: For each size, the cell with the most rows, and the indices that no file accounts for.
        self._open: dict[_Size, tuple[Cell, range]] = {}
        most = telling_instances(self._cell)
        for cell, end in sorted(cells, key=lambda pair: pair[1]):
            self._open[cell.agents, cell.goods] = cell, range(min(end, most))
        self._deadline = time.monotonic() + _SECONDS_TO_SEARCH

    def entries(self) -> list[str]:
        """A value for `distribution.read_as`. It is a proposal, which the caller must confirm."""
        readings = {file: self._reading_of(file) for file in self._files}
        return [entry_of(file, self._files, each) for file, each in readings.items() if each]

    def _reading_of(self, file: str) -> Reading:
        # A file that has no rows yet must be readable, and must not take the place of one that has.
        harmless: list[Reading] = []
        for reading, instance in possible_readings(file, reader_options(self._cell.parameters)):
            size = len(instance.agents), len(instance.goods)
            if self._gave_rows(file, reading, size):
                return reading
            if self._is_harmless(reading, size):
                harmless.append(reading)
            is_all_found = not any(indices for _, indices in self._open.values())
            if (harmless and is_all_found) or time.monotonic() > self._deadline:
                break
        return harmless[0] if harmless else ()

    def _is_harmless(self, reading: Reading, size: _Size) -> bool:
        if self._is_sampled or size not in self._open:
            return self._is_sampled or not reading
        return not self._open[size][1]

    def _gave_rows(self, file: str, reading: Reading, size: _Size) -> bool:
        if self._is_sampled:
            cell, indices = self._open[min(self._open)]
            enough = max(1, len(indices) // len(self._files))
            return len(self._agreeing(cell, _alone(cell, file, reading), indices)) >= enough
        if size not in self._open:
            return False
        cell, indices = self._open[size]
        # Files of one size follow each other, unless arrays or saved instances come between.
        for part in indices[:1], indices[1:]:
            if found := self._agreeing(cell, _alone(cell, file, reading), part):
                self._open[size] = cell, range(found[0] + 1, indices.stop)
                return True
        return False


def _alone(cell: Cell, file: str, reading: Reading) -> Cell:
    """The cell in which every instance comes from this file."""
    changes = {
        "path": file,
        "repeats": 1 if cell.parameters["sample"] else _ENDLESS,
        "cell": None,
        READ_AS: [entry_of(file, [file], reading)] if reading else None,
    }
    return replace(cell, parameters=cell.parameters | changes)
