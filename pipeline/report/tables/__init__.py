"""The tables of a report.

pivot      a small table for a paper, whose rows and columns a user's spec chooses
standard   the frames of `Statistics` in full, with the columns that people see of each
files      `ReportTable`, and how to write CSV and LaTeX
"""

from pipeline.report.labels import Labels
from pipeline.report.specs import Spec
from pipeline.report.statistics.aggregated_run import AggregatedRun
from pipeline.report.tables.files import ReportTable
from pipeline.report.tables.pivot import build_pivot_table
from pipeline.report.tables.standard import build_standard_table

#: The function that builds each kind of spec.
KINDS = {"table": build_pivot_table, "standard_table": build_standard_table}


def build(run: AggregatedRun, spec: Spec, labels: Labels) -> ReportTable:
    return KINDS[spec.kind](run, spec, labels)
