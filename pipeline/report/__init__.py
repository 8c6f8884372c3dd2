"""Statistics, figures and an HTML report of a stored run. No allocation is computed again."""

# A map, in the order in which `write_report` uses the parts:
#
#   What is asked for
#     specs.py             `Spec`: one figure or table, as a user writes it under `figures`
#     spec_resolution.py   what the names in a spec mean in one run
#     contents.py          the standard specs, and the one loop that builds all specs
#   What the run has, without reading a row
#     settings.py          what can go on an x axis, and the filter `where`
#     result_names.py      what can go on a y axis: measures, rates and answers
#     algorithm_ids.py     what an id such as `greedy(threshold=0.25)` stands for
#     labels.py            what all these are called in print
#   The numbers
#     aggregation/         from Parquet files to sums for each cell, in bounded memory
#     statistics/          from those sums to means, rates, intervals and tests
#   The output
#     figures/, tables/    one function for each kind of spec
#     page.py              report.html
#     folder.py            writing files, and removing stale ones
#     writing.py           the entry points, which tie all this together

from pipeline.report.statistics import Statistics, read_statistics
from pipeline.report.writing import WrittenReport, draw_figure, write_report

__all__ = ["Statistics", "WrittenReport", "draw_figure", "read_statistics", "write_report"]
