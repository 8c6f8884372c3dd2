"""`subdiv report`: write a run's figures, tables and HTML page."""

import argparse
import sys

from pipeline.cli.arguments import split_list
from pipeline.cli.main import DONE
from subdiv.errors import InputError
from subdiv.text.terminal import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="the output folder or URI of a sweep")
    parser.add_argument(
        "--output", metavar="FOLDER", help="where to write the report (default: RUN/report)"
    )
    parser.add_argument(
        "--compare",
        metavar="MEASURE",
        action="append",
        default=[],
        help="also compare algorithms in pairs on utilitarian, nash, egalitarian or "
        "discarded_goods; may be repeated",
    )
    parser.add_argument(
        "--figures",
        metavar="FILE",
        help="also draw the figures and tables of this YAML file, such as "
        "figures: {efm_by_goods: {x: goods, y: efm, panels: agents}}",
    )
    parser.add_argument(
        "--where",
        metavar="SETTING=VALUES",
        action="append",
        default=[],
        help="narrow the whole report, as in algorithm=mms_half,round_robin or goods=6..10; "
        "may be repeated",
    )


def run(options: argparse.Namespace) -> int:
    where = _read_where(options.where)
    if sys.stderr.isatty():
        print("Reading the run and drawing its figures...", file=sys.stderr)
    from pipeline.report import write_report

    report = write_report(
        options.folder,
        options.output,
        compare=options.compare,
        where=where,
        figures=options.figures,
    )
    summary = report.statistics.summary
    figures = sum(name.endswith(".pdf") for name in report.files)
    tables = sum(name.startswith("tables/") and name.endswith(".csv") for name in report.files)
    print(
        f"Rows: {summary['rows'].sum():,}. Cells: {summary['cell'].nunique():,}. "
        f"Figures: {figures}. Tables: {tables}."
    )
    for note in report.notes:
        say(note)
    for reason in dict.fromkeys(report.skipped.values()):
        names = [name for name, why in report.skipped.items() if why == reason]
        noun = "figures" if len(names) > 1 else "figure"
        say(f"Skipped the {noun} {', '.join(names)}: {reason.rstrip('.')}.")
    say(f"Report: {report.page}")
    return DONE


def _read_where(conditions: list[str]) -> dict[str, list[str]]:
    """The values of `--where` by setting. Those of a repeated setting add up."""
    where: dict[str, list[str]] = {}
    for condition in conditions:
        name, _, text = condition.partition("=")
        if text.startswith("[") and text.endswith("]"):  # a list as `sweep` takes it
            text = text[1:-1]
        values = split_list(text)
        if not values:
            raise InputError(f"--where takes SETTING=VALUES, such as agents=2,3, not {condition!r}")
        where.setdefault(name.strip(), []).extend(values)
    return where
