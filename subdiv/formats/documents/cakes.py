"""Read the cakes of a JSON or YAML document, and hold their segments to the limits.

Each agent's breakpoints cut a cake for all agents. So a small file can describe a huge instance,
of agents times segments. That size is checked twice: roughly before any number is read, and
exactly afterwards.
"""

from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

import numpy as np

from subdiv.errors import InputError
from subdiv.formats.documents.matrices import children, read_number
from subdiv.formats.documents.parsing import by_keyword
from subdiv.formats.limits import MAX_CELLS, check_count, check_denominators
from subdiv.formats.names import keyword, listed, quoted
from subdiv.model.cake import Density

_SEGMENT_CELLS = "cells (agents times segments of goods)"


def read_density(node: dict[str, Any]) -> Density:
    """Read one cake. Without breakpoints, its segments are equally long."""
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

    `nodes` is agent by good. Breakpoints are counted as floats. Equal numbers round to the same
    float, so this count is never too high.
    """
    agents = len(nodes)
    earlier_segments = 0
    for of_good in zip(*nodes, strict=True):
        points = np.empty(0)
        segments = 1
        for cake in of_good:
            if not isinstance(cake, dict):
                continue
            lists = {keyword(key): children(items) for key, items in cake.items()}
            heights = lists.get("heights", [])
            breakpoints = lists.get("breakpoints", [])
            segments = max(segments, len(heights), len(breakpoints) + 1)
            check_count(agents * (earlier_segments + segments), MAX_CELLS, _SEGMENT_CELLS)
            evenly_spaced = np.arange(1, len(heights)) / max(len(heights), 1)
            points = np.union1d(points, _as_floats(breakpoints) or evenly_spaced)
            segments = max(segments, len(points) + 1)
        earlier_segments += segments
    check_count(agents * earlier_segments, MAX_CELLS, _SEGMENT_CELLS)


def check_breakpoints(values: list[list[Fraction | Density]], goods: Sequence[str]) -> None:
    """Refuse too many segments, or too fine ones, once the numbers are exact."""
    segments = len(goods)
    for good, of_good in zip(goods, zip(*values, strict=True), strict=True):
        cakes = [value for value in of_good if isinstance(value, Density)]
        points = {point for cake in cakes for point in cake.breakpoints}
        check_denominators(points, f"the breakpoints of {quoted(good)}")
        segments += len(points)
    check_count(segments * len(values), MAX_CELLS, _SEGMENT_CELLS)


def _as_floats(numbers: list[Any]) -> list[float]:
    """Round numbers to floats. What is no number is left out, and refused later."""
    floats = []
    for number in numbers:
        with suppress(ValueError, ArithmeticError):
            top, slash, bottom = str(number).partition("/")
            floats.append(int(top) / int(bottom) if slash else float(top))
    return floats
