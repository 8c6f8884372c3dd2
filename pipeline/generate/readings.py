"""The readers' options for single files, and the other ways in which a table can be read.

An entry of `distribution.read_as` is a file's name with options, as in a URL:
`bids.csv?orientation=goods-down&keep=Student+ID`.
"""

import os
import re
from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import Any
from urllib.parse import parse_qsl, quote, unquote, urlencode

from pipeline.validation import require_known
from subdiv.errors import InputError
from subdiv.formats import LoadedInstance, load_instance
from subdiv.formats.reading import TABLE_SUFFIXES
from subdiv.formats.source import AGENTS_DOWN, GOODS_DOWN, Source
from subdiv.formats.tables.headings import statistic_of, topic_of
from subdiv.formats.tables.numbers import is_text
from subdiv.formats.tables.reading import read_sheet
from subdiv.model.instance import Instance
from subdiv.text.phrases import unknown

#: Pairs of an option and a value. An option that takes a list has a pair for each item.
Reading = tuple[tuple[str, str], ...]

_LISTS = ("skip_columns", "skip_rows", "keep")
_OPTIONS = ("orientation", "agent_column", "decimal", *_LISTS)
#: The end of a reader's note that a line of the table may hold no values.
_DOUBT = re.compile(r"use --(skip-rows|skip-columns) (\d+)$")
_MOST_SUSPECTS = 8
_MOST_TRIES = 600


def entry_of(file: str, files: Sequence[str], reading: Reading) -> str:
    """The entry of `distribution.read_as` that gives one of a path's `files` this reading."""
    return f"{quote(_short_name(file, _folder_of(files)))}?{urlencode(reading)}"


def readings_by_file(entries: Sequence[str], files: Sequence[str]) -> dict[str, Reading]:
    """The reading that these entries give each of `files` that they name."""
    folder = _folder_of(files)
    by_name = {_short_name(file, folder): file for file in files}
    readings: dict[str, Reading] = {}
    for entry in entries:
        name, _, query = str(entry).partition("?")
        file = by_name.get(unquote(name))
        reading = tuple(parse_qsl(query))
        if file is None:
            raise unknown("file in distribution.read_as", unquote(name), by_name)
        if not reading:
            raise InputError(f"distribution.read_as: write {name}?OPTION=VALUE, not {entry}")
        require_known(dict(reading), _OPTIONS, "option in distribution.read_as")
        readings[file] = readings.get(file, ()) + reading
    return readings


def with_reading(options: dict[str, Any], reading: Reading) -> dict[str, Any]:
    """The options for all files, with those for one file added."""
    merged = dict(options)
    for option, value in reading:
        merged[option] = (*merged.get(option, ()), value) if option in _LISTS else value
    return merged


def possible_readings(file: str, options: dict[str, Any]) -> Iterator[tuple[Reading, Instance]]:
    """The different instances that options can make of a file: the default, then the likeliest."""
    seen = set()
    for reading in islice(_readings_to_try(file, options), _MOST_TRIES):
        loaded = _try(file, options, reading)
        if loaded and loaded.instance not in seen:
            seen.add(loaded.instance)
            yield reading, loaded.instance


def _readings_to_try(file: str, options: dict[str, Any]) -> Iterator[Reading]:
    """No options; then each orientation with `_changes`; then those with one more option."""
    yield ()
    if not file.lower().endswith(TABLE_SUFFIXES):
        return
    try:
        sheet, _ = read_sheet(Source.of(file, options))
    except InputError:
        return
    texts = list(dict.fromkeys(cell for row in sheet.rows for cell in row.cells if is_text(cell)))
    turns: list[Reading] = [(), (("orientation", AGENTS_DOWN),), (("orientation", GOODS_DOWN),)]
    likely = [turn + change for turn in turns for change in _changes(file, options, turn, texts)]
    likely.sort(key=len)
    yield from likely
    others = [("decimal", "point"), ("decimal", "comma"), ("agent_column", "1")]
    others += [("keep", text) for text in texts[:1]]  # the corner, as the name of a good
    # A good or an agent that a release took for a total or the like is most often the last.
    others += [("skip_columns", str(n)) for n in range(sheet.rows[-1].extent, 0, -1)]
    others += [("skip_rows", str(sheet.rows[-1].number))]
    others += [("skip_rows", text) for text in reversed(texts)]
    for reading in likely:
        yield from ((*reading, other) for other in others)
    yield from combinations(others, 2)


def _changes(file: str, options: dict[str, Any], turn: Reading, texts: list[str]) -> list[Reading]:
    """Each way to skip some of the lines that are doubted, and keep some that are left out."""
    loaded = _try(file, options, turn)
    names = {*loaded.instance.agents, *loaded.instance.goods} if loaded else set()
    doubts = filter(None, map(_DOUBT.search, loaded.notes if loaded else ()))
    suspects = [(doubt[1].replace("-", "_"), doubt[2]) for doubt in doubts]
    for text in texts:
        is_margin = loaded and any(f"({text!r})" in note for note in loaded.notes)
        if text not in names and (is_margin or topic_of(text) or statistic_of(text)):
            suspects.append(("keep", text))
    del suspects[_MOST_SUSPECTS:]
    sizes = dict.fromkeys((0, 1, 2, 3, len(suspects)))
    return [change for size in sizes for change in combinations(suspects, size)]


def _try(file: str, options: dict[str, Any], reading: Reading) -> LoadedInstance | None:
    """The file under this reading, or None if it is refused."""
    try:
        return load_instance(file, **with_reading(options, reading))
    except InputError:
        return None


def _folder_of(files: Sequence[str]) -> str:
    return os.path.commonpath([os.path.dirname(file) for file in files])


def _short_name(file: str, folder: str) -> str:
    return file.removeprefix(folder).lstrip("/")
