"""The option `--notions`, which names built-in notions and the user's own."""

import argparse
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from pipeline.cli.arguments import split_list
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion, read_notions

#: Such as `mine.py:half(alpha=3)`.
_IN_A_FILE = re.compile(r"(?P<file>.+?\.py):(?P<id>(?P<name>\w+)(\(.*\))?)")


class NamedNotions(NamedTuple):
    #: With their parameters, in the order given.
    listed: tuple[Notion, ...]
    #: The user's own by name, which a question may name too.
    own: Mapping[str, Notion]


def add_notion_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--notions",
        metavar="A,B,...",
        action="append",
        default=[],
        help="also check these: ids from `subdiv algorithms`, such as efx or 'efx(alpha=9/10)', "
        "or your own as FILE.py:FUNCTION, which a question may then name",
    )


def open_notions(arguments: Iterable[str]) -> NamedNotions:
    """Read the values of `--notions`, and load the files that they name."""
    ids: list[str] = []
    functions: dict[str, str] = {}
    items = [item for argument in arguments for item in split_list(argument)]
    for item in items:
        if found := _IN_A_FILE.fullmatch(item):
            name = found["name"]
            function = f"{found['file']}:{name}"
            if functions.setdefault(name, function) != function:
                raise InputError(f"--notions: {functions[name]} and {function} have one name")
            ids.append(found["id"])
        elif ".py" in item.partition("(")[0]:
            raise InputError(f"--notions: write {item!r} as FILE.py:FUNCTION")
        else:
            ids.append(item)
    own = {name: _load(function) for name, function in functions.items()}
    return NamedNotions(read_notions(ids, own), own)


def _load(function: str) -> Notion:
    from pipeline.plugins import load_notion  # late, as `subdiv solve` should start quickly

    try:
        return load_notion(function)
    except InputError as error:
        raise InputError(f"--notions {function}: {error}") from None
