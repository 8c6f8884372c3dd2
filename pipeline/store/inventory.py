"""Take stock of a run's files: which rows they hold, and which files are damaged.

No two *sound* files hold the same row. A file becomes sound only by claiming all its rows in the
run's `Coverage`, and the claim fails if another file has any of them. Whatever reads a run through
subdiv opens only sound files, so even a file that was copied by hand doubles no row. A file that is
not sound counts for nothing: the next sweep moves it to `damaged/`, and computes what is missing.
"""

import bisect
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import pyarrow.parquet as pq

from pipeline.cell import Cell
from pipeline.store.counts import CountsByPair, add_counts
from pipeline.store.faults import DamagedFileError
from pipeline.store.location import Location
from pipeline.store.notes import DAMAGED, WITHDRAWN
from pipeline.store.shards import (
    TABLES,
    Footer,
    ForeignShardError,
    Series,
    Shard,
    Span,
    read_footer,
)

BAD_PAGES = "has pages that fail their checksums or cannot be decoded"


class Coverage:
    """Which instances a run holds, for each table, cell and algorithm.

    >>> coverage, series = Coverage(), Series("results", "cell", "round_robin")
    >>> [coverage.claim([(series, span)]) for span in [(0, 5), (8, 9), (4, 6), (5, 6)]]
    [True, True, False, True]
    >>> coverage.spans(series), coverage.gaps(series, 10)
    ([(0, 6), (8, 9)], [(6, 8), (9, 10)])
    """

    def __init__(self) -> None:
        #: The ends of each series' spans, rising: a span starts at each even position and stops at
        #: the next. Spans that touch are joined.
        self._edges: dict[Series, list[int]] = {}

    def __iter__(self) -> Iterator[Series]:
        return iter(self._edges)

    def claim(self, spans: Iterable[tuple[Series, Span]]) -> bool:
        """Add all of these spans, or none if any is covered in part already."""
        spans = list(spans)
        if any(self._overlaps(series, *span) for series, span in spans):
            return False
        for series, (start, stop) in spans:
            edges = self._edges.setdefault(series, [])
            low = bisect.bisect_left(edges, start)
            high = bisect.bisect_right(edges, stop)
            # Edges from `low` up to `high` are those of touching spans, which now join this one.
            new_edges = []
            if low % 2 == 0:  # no span stops at `start`
                new_edges.append(start)
            if high % 2 == 0:  # no span starts at `stop`
                new_edges.append(stop)
            edges[low:high] = new_edges
        return True

    def gaps(self, series: Series, limit: int) -> list[Span]:
        """The spans below `limit` that are not covered."""
        edges = [0, *(edge for edge in self._edges.get(series, ()) if edge < limit), limit]
        spans = zip(edges[::2], edges[1::2], strict=False)
        return [(start, stop) for start, stop in spans if start < stop]

    def count(self, series: Series, limit: int | None = None) -> int:
        """How many indices are covered, of those below `limit` if it is given."""
        edges = self._edges.get(series, [])
        if limit is not None:
            edges = [min(edge, limit) for edge in edges]
        return sum(edges[1::2]) - sum(edges[::2])

    def end(self, series: Series) -> int:
        """One past the highest covered index."""
        return self._edges.get(series, [0])[-1]

    def spans(self, series: Series) -> list[Span]:
        """The spans that are covered."""
        edges = self._edges.get(series, [])
        return list(zip(edges[::2], edges[1::2], strict=True))

    def copy(self, is_wanted: Callable[[Series], bool] = lambda _: True) -> "Coverage":
        """A copy with the series that pass a test."""
        twin = Coverage()
        twin._edges = {key: list(edges) for key, edges in self._edges.items() if is_wanted(key)}
        return twin

    def _overlaps(self, series: Series, start: int, stop: int) -> bool:
        edges = self._edges.get(series, [])
        position = bisect.bisect_right(edges, start)
        starts_inside_a_span = position % 2 == 1
        return starts_inside_a_span or (position < len(edges) and edges[position] < stop)


@dataclass
class Inventory:
    """A run's files, by their names within the run, such as `results/part-….parquet`."""

    sound: dict[str, Shard] = field(default_factory=dict)
    #: Files that must not be read, each with the reason.
    damaged: dict[str, str] = field(default_factory=dict)
    #: The rows, their counts and the bytes of the sound files.
    coverage: Coverage = field(default_factory=Coverage)
    counts: CountsByPair = field(default_factory=dict)
    size: int = 0


def take_inventory(
    location: Location, cells: Mapping[str, Cell], verify: bool = False
) -> Inventory:
    """Find out what a run holds, from the footers of its files.

    Parameters
    ----------
    location
        The run's folder.
    cells
        Its cells, by their ids.
    verify
        Whether to read every page too. Otherwise only an earlier verification tells of bad pages.

    Returns
    -------
    Inventory
        Its sound files hold no row twice.
    """
    inventory = Inventory()
    sizes = {file: size for table in TABLES for file, size in location.table_files(table).items()}
    withdrawn = WITHDRAWN.files(location)
    known_bad = DAMAGED.files(location)

    def examine(location: Location, file: str) -> Footer | str | None:
        """A whole file's footer, or why the file is damaged, or None if it is gone."""
        if file in withdrawn:
            return "arrived or stayed after its rows were withdrawn"
        try:
            found = read_footer(location, file, cells)
            has_bad_pages = _has_bad_pages(location, file) if verify else file in known_bad
        except ForeignShardError:
            return "holds cells of another run"
        except DamagedFileError:
            return "is cut short, or is not a shard"
        except FileNotFoundError:  # a running driver has just set it aside
            return None
        return BAD_PAGES if has_bad_pages else found

    # Short names first: of a file and its copy, the copy is the one to set aside.
    files = sorted(sizes, key=lambda name: (len(name), name))
    for file, found in zip(files, location.read_each(examine, files), strict=True):
        if found is None:
            continue
        if isinstance(found, str):
            inventory.damaged[file] = found
        elif inventory.coverage.claim(found.shard.spans()):
            inventory.sound[file] = found.shard
            inventory.size += sizes[file]
            add_counts(inventory.counts, found.counts)
        else:
            inventory.damaged[file] = "repeats rows of another file"
    return inventory


def record_verification(location: Location, verified: Inventory) -> None:
    """Let later readers and sweeps know which files have bad pages, and which were restored."""
    known = DAMAGED.files(location)
    for file, reason in verified.damaged.items():
        if reason == BAD_PAGES and file not in known:
            DAMAGED.add(location, file)
    for file in known & verified.sound.keys():
        DAMAGED.remove(location, file)


def _has_bad_pages(location: Location, file: str) -> bool:
    """Read every page of a file against its checksum."""

    def is_whole(opened: pq.ParquetFile) -> bool:
        groups = (opened.read_row_group(n, use_threads=False) for n in range(opened.num_row_groups))
        return sum(group.num_rows for group in groups) == opened.metadata.num_rows

    try:
        return not location.read_parquet(file, is_whole)
    except DamagedFileError:
        return True
