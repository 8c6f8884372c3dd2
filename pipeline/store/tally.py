"""Other names for those of `pipeline.store.counts`."""

from pipeline.store.counts import VIOLATION, Example
from pipeline.store.counts import CountsByPair as Tallies
from pipeline.store.counts import RowCounts as Tally
from pipeline.store.counts import add_counts as add_tallies
from pipeline.store.counts import count_rows as tally_rows

__all__ = ["VIOLATION", "Example", "Tallies", "Tally", "add_tallies", "tally_rows"]
