"""What the pipeline asks about a cell: is it valid, how large is it, what are its instances?"""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from pipeline.cell import Cell, CellRange
from pipeline.generate.divisibility import GIVEN, require_model
from pipeline.generate.own import own_batches, own_notes, prepare_own
from pipeline.generate.parameters import read_parameters
from pipeline.generate.raw_instances import Failure, random_batches
from pipeline.generate.registry import DISTRIBUTIONS, Distribution
from pipeline.validation import read_settings
from subdiv.errors import InputError
from subdiv.model.batch import Batch
from subdiv.text.phrases import unknown

if TYPE_CHECKING:
    from pipeline.plugins import Plugin, Plugins

MAX_ENTRIES = 20_000_000

#: The numeric settings that describe an instance.
_SETTINGS = ("agents", "goods", "divisible", "zeros", "segments", "seed")


def prepare(cell: Cell, plugins: "Plugins | None" = None) -> list[Cell]:
    """The valid cells that `cell` stands for: defaults filled in, and sizes that the data has."""
    cell = _checked(cell)
    if _is_own(cell, plugins):
        return [prepare_own(cell, _require_own(cell, plugins).parameters)]
    entry, parameters = _resolve(cell)
    cell = replace(cell, parameters=dataclasses.asdict(parameters))
    if entry.fixes_divisibility:
        cell = replace(cell, divisible=0.0, divisibility=GIVEN, zeros=0.0, segments=1)
    elif entry.hook("draw"):
        require_model(cell)
    fit = entry.hook("fit")
    if fit is None:
        return [cell]
    if entry.runs_algorithm:
        fit = partial(fit, plugins=plugins)
    return [_checked(fitted) for fitted in fit(cell, parameters)]


def instance_limit(cell: Cell) -> int | None:
    """How many instances a prepared cell has, or None if there is no end to them."""
    return _ask(cell, "count", None)


def cell_notes(cell: Cell) -> tuple[str, ...]:
    """What a user should know about how a prepared cell's data was read."""
    return _ask(cell, "notes", ())


def notes_on(cells: Iterable[Cell], plugins: "Plugins") -> list[str]:
    """The notes of a sweep's cells, each once. An own function is tried at its largest size."""
    notes: list[str] = []
    own: dict[str, list[Cell]] = {}
    for cell in cells:
        if _is_own(cell, plugins):
            own.setdefault(cell.distribution, []).append(cell)
        else:
            notes += cell_notes(cell)
    for alike in own.values():
        notes += own_notes(max(alike, key=_need_for_rounding), plugins)
    return list(dict.fromkeys(notes))


def _need_for_rounding(cell: Cell) -> tuple[bool, int]:
    """Ranks cells by how likely their values are to need big integers."""
    return "digits" not in cell.parameters, cell.agents * cell.goods


def data_digest(cell: Cell, plugins: "Plugins | None" = None) -> str:
    """A digest of what the user supplies: her files or her own function. Empty if nothing."""
    if _is_own(cell, plugins):
        return _require_own(cell, plugins).code_hash
    return _ask(cell, "data_hash", "")


def generate(
    cell: Cell, start: int, stop: int, plugins: "Plugins | None" = None, time_limit: float = 60.0
) -> Iterator[Batch]:
    """The instances from `start` up to `stop` of a prepared cell, in batches of bounded size."""
    for item in attempt(CellRange(cell, start, stop), plugins, time_limit):
        if isinstance(item, Failure):
            raise InputError(item.message)
        yield item


def attempt(
    indices: CellRange, plugins: "Plugins | None", time_limit: float
) -> Iterator[Batch | Failure]:
    """Like `generate`, with a `Failure` for each instance that a user's own code did not give."""
    cell = indices.cell
    if _is_own(cell, plugins):
        _require_own(cell, plugins)
        assert plugins is not None
        return own_batches(indices, plugins, time_limit)
    limit = instance_limit(cell)
    if indices.start < 0 or (limit is not None and indices.stop > limit):
        missing = indices.start if indices.start < 0 else indices.stop - 1
        raise InputError(f"the cell {cell.id} has no instance {missing}")
    entry, parameters = _resolve(cell)
    if batches := entry.hook("batches"):
        if entry.runs_algorithm:
            return batches(indices, parameters, plugins, time_limit)
        return batches(indices, parameters)
    return random_batches(entry, parameters, indices)


def _is_own(cell: Cell, plugins: "Plugins | None") -> bool:
    """Whether the distribution is no built-in one. A user's function may hide one of its name."""
    own = plugins.distributions if plugins else ()
    return cell.distribution in own or cell.distribution not in DISTRIBUTIONS


def _ask(cell: Cell, question: str, default: Any) -> Any:
    """The answer of a built-in distribution's hook, if it has that hook."""
    entry = DISTRIBUTIONS.get(cell.distribution)
    hook = entry.hook(question) if entry else None
    return hook(cell, _resolve(cell)[1]) if hook else default


def _resolve(cell: Cell) -> tuple[Distribution, Any]:
    """A built-in distribution's entry, and the cell's parameters as its dataclass."""
    entry = DISTRIBUTIONS[cell.distribution]
    return entry, read_parameters(entry.parameters, cell.parameters, entry.name)


def _require_own(cell: Cell, plugins: "Plugins | None") -> "Plugin":
    own = plugins.distributions if plugins else {}
    if cell.distribution not in own:
        raise unknown("distribution", cell.distribution, [*DISTRIBUTIONS, *own])
    return own[cell.distribution]


def _checked(cell: Cell) -> Cell:
    """The cell with its settings in their declared types. Raises `InputError` for a bad one."""
    settings = {name: getattr(cell, name) for name in _SETTINGS}
    cell = replace(cell, **read_settings(Cell, settings, "setting"))
    if cell.divisibility != GIVEN:
        require_model(cell)
    if cell.agents * cell.goods * cell.segments > MAX_ENTRIES:
        raise InputError(
            f"{cell.agents:,} agents x {cell.goods:,} goods x {cell.segments:,} segments is past "
            f"the limit of {MAX_ENTRIES:,} values an instance"
        )
    return cell
