"""The options of the commands that read one instance file."""

import argparse
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from subdiv.text.terminal import tell

if TYPE_CHECKING:
    from subdiv.formats import LoadedInstance

#: The options that go to `load_instance` under their own names.
_READING_OPTIONS = (
    "encoding", "decimal", "sheet", "category_scores", "orientation", "agent_column",
    "skip_columns", "skip_rows", "keep",
)  # fmt: skip


def add_instance_arguments(parser: argparse.ArgumentParser) -> None:
    """The arguments that `solve` and `check` have in common: output, effort and the file."""
    parser.add_argument(
        "--json", action="store_true", help="print JSON, with exact fractions as strings"
    )
    parser.add_argument("--plot", metavar="IMAGE", help="draw the allocation: .png, .pdf or .svg")
    effort = parser.add_argument_group("effort")
    effort.add_argument(
        "--epsilon",
        default="0",
        metavar="E",
        help="settle for maximin shares within a factor of 1 - E (default: 0, exact)",
    )
    effort.add_argument(
        "--node-budget",
        type=_nodes,
        metavar="N",
        help="search nodes for each maximin share, after which its bounds are shown",
    )
    effort.add_argument(
        "--solver-budget",
        type=_nodes,
        metavar="N",
        help="search nodes for an exact solver, after which it is undecided",
    )
    add_file_arguments(parser)


def add_file_arguments(parser: argparse.ArgumentParser) -> None:
    """The instance's file, and how to read it."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="the instance: .csv .tsv .xlsx .json .yaml .npy .npz .instance or .cat",
    )
    reading = parser.add_argument_group("reading files")
    reading.add_argument("--encoding", metavar="NAME", help="of a text file, such as cp1250")
    reading.add_argument(
        "--decimal",
        metavar="{point,comma}",
        help="the decimal mark, where 1,250 could be read both ways",
    )
    reading.add_argument("--sheet", metavar="NAME", help="the instance's sheet, by name or number")
    reading.add_argument(
        "--category-scores",
        metavar="A,B,...",
        help="the value of each PrefLib category or bid word (default: counting down to 0)",
    )
    reading.add_argument(
        "--orientation", metavar="{agents-down,goods-down}", help="which way the table runs"
    )
    reading.add_argument(
        "--agent-column", metavar="COLUMN", help="the agents' names, by heading or number from 1"
    )
    lists = {
        "--skip-columns": "leave out these columns, by heading or number from 1",
        "--skip-rows": "leave out these rows, by a name in them or by number from 1",
        "--keep": "read these names as agents or goods, though they look like totals or the like",
    }
    for flag, text in lists.items():
        reading.add_argument(flag, metavar="A,B,...", action="append", default=[], help=text)


def open_instance(options: argparse.Namespace) -> tuple["LoadedInstance", list[str]]:
    """Read the instance. Returns it with the notes on how it was read, which are also printed."""
    from subdiv.formats import load_instance

    sys.set_int_max_str_digits(0)  # the readers bound the digits, but results have more
    reading = {name: getattr(options, name) for name in _READING_OPTIONS}
    loaded = load_instance(options.file, **reading)
    notes = list(loaded.notes)
    if not loaded.has_divisibility:
        notes.append("nothing is marked as divisible, so every good is indivisible")
    tell_notes(options.file, notes)
    return loaded, notes


def tell_notes(path: str, notes: Iterable[str]) -> None:
    for note in notes:
        tell("note", f"{path}: {note}")


def precision(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords that say how exact the maximin shares must be."""
    return {"epsilon": options.epsilon, "node_budget": options.node_budget}


def check_plot_option(options: argparse.Namespace) -> None:
    """Refuse a path for `--plot` that could not be written, before any work is done."""
    if options.plot is not None:
        from pipeline.cli.display.plot import check_plot_path

        check_plot_path(options.plot)


def _nodes(text: str) -> int:
    """Read a number of nodes, which may be written as 1e6."""
    try:
        count = float(text)
    except ValueError:
        count = -1.0
    if not (0 <= count <= 1e18 and count.is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 1e18")
    return int(count)
