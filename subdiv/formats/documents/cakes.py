"""The cakes of a JSON or YAML document, and the limits on their segments."""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from subdiv.errors import InputError
from subdiv.formats.documents.matrices import read_number, rows_of
from subdiv.formats.documents.parsing import by_keyword
from subdiv.formats.limits import MAX_CELLS, check_count, check_denominators
from subdiv.formats.names import keyword, listed, quoted
from subdiv.model.cake import Density

_SEGMENT_CELLS = "cells (agents times segments of goods)"


def read_density(node: dict[str, Any]) -> Density:
    """Without breakpoints, the heights stand on segments of equal length."""
    entries = by_keyword(node)
    if "heights" not in entries or set(entries) - {"heights", "breakpoints"}:
        raise InputError(
            f"a cake has the keys `heights` and `breakpoints`, not {listed(list(entries))}"
        )
    numbers = {}
    for key, items in entries.items():
        if not isinstance(items, list) or (key == "heights" and not items):
            raise InputError(f"the {key} of a cake must be a list of numbers")
        numbers[key] = [read_number(item) for item in items]
        check_denominators(numbers[key], f"the {key}")
    heights = numbers["heights"]
    if "breakpoints" in numbers:
        return Density(heights, numbers["breakpoints"])
    return Density(heights, [Fraction(index, len(heights)) for index in range(1, len(heights))])


def check_segments(nodes: list[list[Any]]) -> None:
    """Refuse too many segments before the slow work of making a fraction of each number.

    Breakpoints are counted as floats. Equal numbers round to the same float, so this count is never
    too high.
    """
    segments = 0
    for column in zip(*nodes, strict=True):
        cakes = [node for node in column if isinstance(node, dict)]
        points = np.empty(0)
        longest = 1
        for cake in cakes:
            lists = {keyword(key): rows_of(items) for key, items in cake.items()}
            count = len(lists.get("heights", ()))
            longest = max(longest, count, len(lists.get("breakpoints", ())) + 1)
            check_count((segments + longest) * len(nodes), MAX_CELLS, _SEGMENT_CELLS)
            own = _as_floats(lists.get("breakpoints", [])) or np.arange(1, count) / max(count, 1)
            points = np.union1d(points, own)
            longest = max(longest, len(points) + 1)
        segments += longest
    check_count(segments * len(nodes), MAX_CELLS, _SEGMENT_CELLS)


def check_breakpoints(values: list[list[Fraction | Density]], goods: Sequence[str]) -> None:
    """Everyone's breakpoints cut a cake for all agents, so their number multiplies."""
    segments = len(goods)
    for good, column in zip(goods, zip(*values, strict=True), strict=True):
        points = {p for cake in column if isinstance(cake, Density) for p in cake.breakpoints}
        check_denominators(points, f"the breakpoints of {quoted(good)}")
        segments += len(points)
    check_count(segments * len(values), MAX_CELLS, _SEGMENT_CELLS)


def _as_floats(numbers: list[Any]) -> list[float]:
    """What is no number is left out here, and refused when the cake is read."""
    floats = []
    for number in numbers:
        with suppress(ValueError, ArithmeticError):
            top, slash, bottom = str(number).partition("/")
            floats.append(int(top) / int(bottom) if slash else float(top))
    return floats
