"""Instances from a user's own function, called once for each index."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pipeline.cell import Cell, CellRange
from pipeline.generate.divisibility import require_model
from pipeline.generate.drafts import Draft, Failure, complete_drafts, rounding_notes
from pipeline.generate.streams import generator, seed_for, split_into_blocks
from pipeline.plugins import Plugins
from subdiv.errors import InputError
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.model.rounding import read_digits
from subdiv.text.phrases import unknown

_LONGEST_SILENCE = 0.25
#: A function that takes longer than this for one instance gets no advice on rounding.
_TRIAL_SECONDS = 2.0


def prepare_own(cell: Cell, defaults: dict[str, Any]) -> Cell:
    """`digits` rounds what the function returns, unless the function has such a parameter."""
    require_model(cell)
    parameters = {**defaults, **cell.parameters}
    for name in cell.parameters:
        if name not in defaults and name != "digits":
            raise unknown(f"parameter of {cell.distribution}", name, defaults)
    if "digits" not in defaults:
        digits = read_digits(parameters.pop("digits", None), "distribution.digits")
        if digits is not None:  # without it, a cell keeps the id that it always had
            parameters["digits"] = digits
    return replace(cell, parameters=parameters)


def own_notes(cell: Cell, plugins: Plugins) -> tuple[str, ...]:
    """Draws the first instance, to tell before the work begins whether it needs rounding."""
    draft = _call(cell, 0, plugins, _TRIAL_SECONDS)
    if isinstance(draft, Failure):
        return ()
    notes = rounding_notes(draft, f"distribution {cell.distribution}")
    if "digits" in plugins.distributions[cell.distribution].parameters:
        return tuple(f"{note}, if your function does so with its own `digits`" for note in notes)
    return notes


def own_batches(
    indices: CellRange, plugins: Plugins, time_limit: float
) -> Iterator[Batch | Failure]:
    cell = indices.cell
    for block in split_into_blocks(indices, depth=cell.segments):
        drafts: list[Draft] = []
        deadline = time.monotonic() + _LONGEST_SILENCE
        for index in range(block.start, block.stop):
            result = _call(cell, index, plugins, time_limit)
            failed = isinstance(result, Failure)
            if isinstance(result, Draft):
                drafts.append(result)
            if drafts and (failed or index + 1 == block.stop or time.monotonic() > deadline):
                stop = index if failed else index + 1
                yield from complete_drafts(drafts, CellRange(cell, stop - len(drafts), stop))
                drafts, deadline = [], time.monotonic() + _LONGEST_SILENCE
            if isinstance(result, Failure):
                yield result


def _call(cell: Cell, index: int, plugins: Plugins, time_limit: float) -> Draft | Failure:
    plugin, parameters = plugins.distributions[cell.distribution], dict(cell.parameters)
    digits = None if "digits" in plugin.parameters else parameters.pop("digits", None)
    arguments = generator(cell, "values", index), cell.agents, cell.goods, parameters
    seed = seed_for(cell, "own distribution", index)
    reply = plugin.draw(arguments, seed, time_limit)
    if reply.status != "ok":
        return Failure(reply.status, f"distribution {cell.distribution}: {reply.message}")
    try:
        if isinstance(reply.value, Instance):
            return Draft.of_instance(reply.value).rounded(digits)
        return Draft.of_values(reply.value, digits)
    except InputError as error:
        return Failure("error", f"distribution {cell.distribution}: {error}")
