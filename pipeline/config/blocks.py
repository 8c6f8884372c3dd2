"""Check one block of settings, and list the values that each of its keys takes.

A block is one entry of `grids`, or a whole experiment that has no `grids`.
"""

import dataclasses
from collections.abc import Collection
from typing import Any, NamedTuple

from pipeline.cell import PARETO_MODES
from pipeline.config.files import BUILT_IN, Folders, read_file
from pipeline.config.ids import name_in, own_annotation, read_algorithm_ids, require_listed
from pipeline.config.overrides import dotted
from pipeline.config.schema import AXES, SIZES, Block, Settings, SweptDistribution
from pipeline.config.sizes import is_formula, size_pairs, split_formulas
from pipeline.config.values import listed, parsed, read_entries, read_single, read_swept
from pipeline.generate import DISTRIBUTIONS, DIVISIBILITY_MODELS
from pipeline.generate.locating import located
from pipeline.plugins import Plugins
from pipeline.validation import annotations_of, require_known
from subdiv.errors import InputError
from subdiv.text.phrases import unknown

#: glob() passes over these, as they cannot run without settings of their own.
_ONLY_BY_NAME = ("files", "exhaustive", "search")
#: What glob() picks from, for the axes that take names.
_CHOICES = {"divisibility": DIVISIBILITY_MODELS, "pareto": PARETO_MODES}


class _Parameter(NamedTuple):
    """What a distribution declares of one of its parameters."""

    annotation: Any
    default: Any


def read_block(of_file: Settings, on_top: Settings, folders: Folders, plugins: Plugins) -> Block:
    """Check the settings of the file, with those of the command line on top of them."""
    settings = of_file | on_top
    axes = {key: _read_axis(key, settings[key]) for key in AXES}
    return Block(
        distributions=_read_distributions(settings, folders, plugins),
        axes=axes,
        sizes=size_pairs(axes["agents"], axes["goods"]),
        instances=read_single(
            "instances", settings["instances"], annotations_of(Block)["instances"]
        ),
        algorithms=read_algorithm_ids(of_file, on_top, plugins),
    )


def require_used_parameters(settings: Settings, key: str, blocks: Collection[Block]) -> None:
    """Refuse a `distribution.NAME` or an `algorithms.ID.NAME` that none of the blocks takes.

    `key` says which of the two to look for: it is "distribution" or "algorithms".
    """
    if key == "distribution":
        swept = {each.name: each for block in blocks for each in block.distributions}
        known = dict.fromkeys(name for each in swept.values() for name in each.parameters)
        require_known(dotted(settings, key), known, f"parameter of {', '.join(swept)}")
    else:
        names = [name_in(each) for block in blocks for each in block.algorithms]
        require_listed("algorithm", settings, names)


def _read_axis(key: str, value: Any) -> list[Any]:
    """The distinct values of one of `AXES`. A size may also be a formula, which stays text."""
    if key not in SIZES:
        return read_swept(key, parsed(key, value, _CHOICES.get(key)), AXES[key])
    sizes: list[int | str] = []
    for item in listed(key, value):
        sizes += split_formulas(key, item) if is_formula(item) else read_swept(key, item, int)
    return list(dict.fromkeys(sizes))


def _read_distributions(
    settings: Settings, folders: Folders, plugins: Plugins
) -> tuple[SweptDistribution, ...]:
    for_glob = [name for name in _distribution_names(folders, plugins) if name not in _ONLY_BY_NAME]
    entries = read_entries("distribution", settings.get("distribution"), for_glob)
    shared = dotted(settings, "distribution")
    return tuple(
        _read_distribution(entry, shared, folders, plugins)
        for entry in listed("distribution", entries)
    )


def _read_distribution(
    entry: Any, shared: Settings, folders: Folders, plugins: Plugins
) -> SweptDistribution:
    """Read one entry of `distribution`: a name, or a map with a name and parameters.

    `shared` has the dotted keys. Each overrides the parameter of any entry that has it.
    """
    name, given = _name_and_parameters(entry, folders, plugins)
    if name in plugins.distributions:
        defaults = plugins.distributions[name].parameters
        declared = {key: _Parameter(own_annotation(d), d) for key, d in defaults.items()}
        if "digits" in given | shared:  # which rounds what the function returns
            declared.setdefault("digits", _Parameter(int | None, None))
    else:
        declared = _built_in_parameters(name)
    require_known(given, declared, f"parameter of {name}")
    given |= shared
    swept = {
        key: read_swept(f"distribution.{key}", given.get(key, default), annotation)
        for key, (annotation, default) in declared.items()
    }
    if name == "files":
        swept["path"] = [path and located(path, folders.own) for path in swept["path"]]
    return SweptDistribution(name, swept)


def _name_and_parameters(entry: Any, folders: Folders, plugins: Plugins) -> tuple[str, Settings]:
    """The distribution that an entry names, perhaps by way of a file, and what those two set."""
    given = dict(entry) if isinstance(entry, dict) else {"name": entry or "uniform"}
    if "name" not in given:
        raise InputError(f"distribution needs a name beside its parameters, but got {entry}")
    chosen = name = str(given.pop("name"))
    if file := folders.find("distribution", chosen):
        preset = read_file(file)
        name = str(preset.pop("name", chosen))
        if chosen in plugins.distributions and name != chosen:
            raise InputError(f"{file} and plugins.distributions both define {chosen}: rename one")
        # An own distribution may have the name of a built-in one, whose file is then not for it.
        if name not in plugins.distributions or not file.is_relative_to(BUILT_IN):
            given = preset | given
    if name not in DISTRIBUTIONS and name not in plugins.distributions:
        raise unknown("distribution", name, _distribution_names(folders, plugins))
    return name, given


def _distribution_names(folders: Folders, plugins: Plugins) -> list[str]:
    names = [*DISTRIBUTIONS, *plugins.distributions, *folders.options("distribution")]
    return list(dict.fromkeys(names))


def _built_in_parameters(name: str) -> dict[str, _Parameter]:
    schema = DISTRIBUTIONS[name].parameters
    defaults = dataclasses.asdict(schema())
    return {
        key: _Parameter(annotation, defaults[key])
        for key, annotation in annotations_of(schema).items()
    }
