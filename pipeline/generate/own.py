"""Instances from a user's own function, called once for each index."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pipeline.cell import Cell, CellRange
from pipeline.generate.divisibility import require_model
from pipeline.generate.raw_instances import Failure, RawInstance, complete_raw, rounding_notes
from pipeline.generate.streams import generator, seed_for, split_into_blocks
from pipeline.plugins import Plugins
from pipeline.validation import require_known
from subdiv.errors import InputError
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.model.rounding import read_digits

#: Instances are passed on after this many seconds, so that a slow function still shows progress.
_LONGEST_SILENCE = 0.25
#: A function that takes longer than this for one instance gets no advice on rounding.
_TRIAL_SECONDS = 2.0


def prepare_own(cell: Cell, defaults: dict[str, Any]) -> Cell:
    """The cell with the function's defaults filled in.

    The parameter `digits` rounds what the function returns, unless the function itself has one.
    """
    require_model(cell)
    parameters = {**defaults, **cell.parameters}
    given = [name for name in cell.parameters if name != "digits"]
    require_known(given, defaults, f"parameter of {cell.distribution}")
    if "digits" not in defaults:
        digits = read_digits(parameters.pop("digits", None), "distribution.digits")
        if digits is not None:  # a null would change the ids of stored cells
            parameters["digits"] = digits
    return replace(cell, parameters=parameters)


def own_notes(cell: Cell, plugins: Plugins) -> tuple[str, ...]:
    """Advice on rounding, if the cell's first instance needs it. That is drawn to find out."""
    raw = _call(cell, 0, plugins, _TRIAL_SECONDS)
    if isinstance(raw, Failure):
        return ()
    notes = rounding_notes(raw, f"distribution {cell.distribution}")
    if "digits" in plugins.distributions[cell.distribution].parameters:
        return tuple(f"{note}, if your function does so with its own `digits`" for note in notes)
    return notes


def own_batches(
    indices: CellRange, plugins: Plugins, time_limit: float
) -> Iterator[Batch | Failure]:
    """The instances at `indices` in their order, with a `Failure` for each that was not given."""
    cell = indices.cell
    for block in split_into_blocks(indices, depth=cell.segments):
        instances: list[RawInstance] = []
        deadline = time.monotonic() + _LONGEST_SILENCE
        for index in range(block.start, block.stop):
            result = _call(cell, index, plugins, time_limit)
            if isinstance(result, RawInstance):
                instances.append(result)
            is_due = index + 1 == block.stop or time.monotonic() > deadline
            if instances and (is_due or isinstance(result, Failure)):
                stop = index if isinstance(result, Failure) else index + 1
                yield from complete_raw(instances, CellRange(cell, stop - len(instances), stop))
                instances = []
                deadline = time.monotonic() + _LONGEST_SILENCE
            if isinstance(result, Failure):
                yield result


def _call(cell: Cell, index: int, plugins: Plugins, time_limit: float) -> RawInstance | Failure:
    """Call the user's function for one instance."""
    plugin = plugins.distributions[cell.distribution]
    parameters = dict(cell.parameters)
    digits = None if "digits" in plugin.parameters else parameters.pop("digits", None)
    arguments = generator(cell, "values", index), cell.agents, cell.goods, parameters
    seed = seed_for(cell, "own distribution", index)
    reply = plugin.draw(arguments, seed, time_limit)
    if reply.status != "ok":
        return Failure(reply.status, f"distribution {cell.distribution}: {reply.message}")
    try:
        if isinstance(reply.value, Instance):
            return RawInstance.of_instance(reply.value).rounded(digits)
        return RawInstance.of_values(reply.value, digits)
    except InputError as error:
        return Failure("error", f"distribution {cell.distribution}: {error}")
