"""From the sums of each cell to means, rates, quantiles, intervals and tests.

aggregated_run   `AggregatedRun`, which every figure and table is made from; `read_statistics`
frames           `Statistics`: the frames with a line for each cell and algorithm
inference        the intervals and tests of one cell
pooling          averages over cells with their intervals, and which cells may be compared
cell_selection   the cells behind the points that a spec asks for
averages         the numbers and titles of those points
captions         the sentences that say what was pooled or left out
"""

from pipeline.report.statistics.aggregated_run import read_statistics
from pipeline.report.statistics.frames import Statistics

__all__ = ["Statistics", "read_statistics"]
