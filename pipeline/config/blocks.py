"""Check one block of settings, and list the values that each of its keys takes."""

import dataclasses
import json
import math
import numbers
import typing
from collections.abc import Collection, Iterator
from typing import Any

from pipeline.config.files import BUILT_IN, Folders, read_file
from pipeline.config.overrides import dotted, is_glob, parse_value
from pipeline.config.schema import (
    AXES,
    LIMITS,
    PARETO_MODES,
    SIZES,
    Block,
    SweptDistribution,
    combinations,
)
from pipeline.config.sizes import is_formula, size_pairs, split_formulas
from pipeline.generate import DISTRIBUTIONS, DIVISIBILITY_MODELS
from pipeline.generate.locating import located
from pipeline.generate.parameters import read_setting
from pipeline.plugins import Plugins
from subdiv.engine.registry import ALGORITHMS, DEFAULT_ALGORITHMS, read_algorithms
from subdiv.errors import InputError
from subdiv.notions.catalogue import NOTIONS, read_notions
from subdiv.notions.ids import read_id
from subdiv.own.ids import split_id
from subdiv.questions.question import QUESTION_KINDS, names_questions, question_keys
from subdiv.text.phrases import unknown

_MAX_VARIANTS = 1000
#: glob() passes over these, as they cannot run without settings of their own.
_ONLY_BY_NAME = ("files", "exhaustive", "search")
_CHOICES = {"divisibility": DIVISIBILITY_MODELS, "pareto": PARETO_MODES}

_Settings = dict[str, Any]
#: Each parameter's type and default.
_Schema = dict[str, tuple[Any, Any]]


def read_block(given: _Settings, on_top: _Settings, folders: Folders, plugins: Plugins) -> Block:
    """`given` has the settings of the file, and `on_top` those of the command line."""
    settings = given | on_top
    axes = {key: _axis(key, settings[key]) for key in AXES}
    for mode in axes["pareto"]:
        if mode not in PARETO_MODES:
            raise unknown("pareto", mode, PARETO_MODES)
    for epsilon in axes["epsilon"]:
        if not 0 <= epsilon < 1:
            raise InputError(f"epsilon must be at least 0 and below 1, not {epsilon:g}")
    return Block(
        distributions=_distributions(settings, folders, plugins),
        axes=axes,
        sizes=size_pairs(axes["agents"], axes["goods"]),
        instances=read_single("instances", settings["instances"], int),
        algorithms=_algorithms(given, on_top, plugins),
    )


def require_used_parameters(settings: _Settings, key: str, blocks: Collection[Block]) -> None:
    """Refuse a `distribution.NAME` or an `algorithms.ID.NAME` that none of the blocks takes."""
    if key == "distribution":
        swept = {each.name: each for block in blocks for each in block.distributions}
        known = dict.fromkeys(name for each in swept.values() for name in each.parameters)
        for name in dotted(settings, key):
            if name not in known:
                raise unknown(f"parameter of {', '.join(swept)}", name, known)
        return
    names = [_name_in(each) for block in blocks for each in block.algorithms]
    _require_named("algorithm", settings, names)


def _require_named(kind: str, settings: _Settings, names: list[str]) -> None:
    for path in dotted(settings, f"{kind}s"):
        name, dot, _ = path.partition(".")
        if not dot:
            raise InputError(f"cannot read {kind}s.{path}: write {kind}s.NAME.PARAMETER")
        if name not in names:
            raise unknown(f"{kind} in {kind}s.{path}", name, dict.fromkeys(names))


def read_single(key: str, value: Any, kind: Any) -> Any:
    """The value of a key that cannot be swept. A number may be in quotes."""
    if isinstance(value, str) and not _takes_text(kind):
        value = parse_value(key, value)
    if isinstance(value, list):
        raise InputError(f"{key} takes one value and cannot be swept, but got {value}")
    return read_setting(key, value, kind, LIMITS.get(key))


def read_metrics(value: Any, choices: Collection[str]) -> tuple[str, ...]:
    """The distinct names in the key `metrics`."""
    names = _entries("metrics", value, choices)
    for name in names:
        if not isinstance(name, str) or name not in choices:
            raise unknown("metric", name, choices)
    return tuple(dict.fromkeys(names))


def read_notion_ids(settings: _Settings, on_top: _Settings, plugins: Plugins) -> tuple[str, ...]:
    """The distinct ids in the key `notions`, but for the six that always have a column."""
    value, own = settings["notions"], plugins.own_notions
    if value is None:
        # A function from Python is among the plug-ins also if only a question uses it.
        value = [name for name in own if not plugins.notions[name].source.is_from_python]
    of_file = {key: item for key, item in settings.items() if key not in on_top}
    from_above = {key: settings[key] for key in on_top if key in settings}
    items = []
    for entry in _entries("notions", value, dict.fromkeys([*NOTIONS, *own])):
        if names_questions(entry) and _name_in(str(entry)) not in own:
            raise InputError(f"{entry} is a question. Give it in algorithms, not in notions")
        item = _as_mapping("a notion", entry)
        head = f"notions.{_name_in(item['name'])}"
        items.append(
            _with_ranges("notions", dotted(of_file, head) | item | dotted(from_above, head))
        )
    notions = read_notions(items, own)
    _require_few("notions", len(notions))
    # Once the overrides pick the notions, the file's parameters apply only where they fit.
    checked = from_above if "notions" in on_top else settings
    _require_named("notion", checked, [notion.name for notion in notions])
    return tuple(notion.id for notion in notions if not notion.is_standard)


def read_replace(value: Any, plugins: Plugins) -> tuple[str, ...]:
    """The distinct ids in the key `replace`."""
    entries = [] if value is None else _entries("replace", value, _algorithm_names(plugins))
    ids: list[str] = []
    for entry in entries:
        ids += [entry] if entry in QUESTION_KINDS else _algorithm_ids(entry, {}, {}, plugins)
    return tuple(dict.fromkeys(ids))


def _axis(key: str, value: Any) -> list[Any]:
    if key not in SIZES:
        return _values(key, _parsed(key, value, _CHOICES.get(key)), AXES[key])
    sizes: list[int | str] = []
    for item in _listed(key, value):
        sizes += split_formulas(key, item) if is_formula(item) else _values(key, item, int)
    return list(dict.fromkeys(sizes))


def _algorithms(given: _Settings, on_top: _Settings, plugins: Plugins) -> tuple[str, ...]:
    names = _algorithm_names(plugins)
    if (value := (given | on_top)["algorithms"]) is None:
        value = [*DEFAULT_ALGORITHMS, *plugins.algorithms]
    ids: list[str] = []
    for entry in _entries("algorithms", value, names):
        ids += _algorithm_ids(entry, given, on_top, plugins)
    if not ids:
        raise InputError(f"algorithms is empty. Choose from: {', '.join(names)}")
    return tuple(dict.fromkeys(ids))


def _algorithm_names(plugins: Plugins) -> list[str]:
    return list(dict.fromkeys([*ALGORITHMS, *plugins.algorithms]))


def _algorithm_ids(entry: Any, given: _Settings, on_top: _Settings, plugins: Plugins) -> list[str]:
    """From a name, an id such as `greedy(threshold=0.3)`, a question, or a map with parameters.

    `given` and `on_top` may set further parameters, as `algorithms.NAME.PARAMETER`.
    """
    if isinstance(entry, dict) and names_questions(entry):
        name: str = next(kind for kind in QUESTION_KINDS if kind in entry)
        if name in plugins.algorithms:
            raise InputError(f"to ask a question with {name}, rename your algorithm of that name")
        text, values = name, entry
    else:
        values = _as_mapping("an algorithm", entry)
        text = values.pop("name")
        name = _name_in(text)
    below, above = (dotted(settings, f"algorithms.{name}") for settings in (given, on_top))
    if name in plugins.algorithms:
        fixed = {parameter: _Fixed(value) for parameter, value in split_id(text)[1].items()}
        return list(_variants(name, below | fixed | values | above, plugins))
    if name in QUESTION_KINDS:
        stated = _question_in(text, values)
    elif name in ALGORITHMS:
        stated = {"name": name, **read_id(text).keywords}
        read_algorithms(text)  # which refuses values without a name
    else:
        raise unknown("algorithm", name, _algorithm_names(plugins))
    item = _with_ranges(f"algorithms.{name}", below | stated | values | above)
    entries = read_algorithms(item, plugins.own_notions)
    _require_few(name, len(entries))
    return [each.id for each in entries]


def _question_in(text: str, values: _Settings) -> _Settings:
    """The keys of the question that an id stands for. A bare kind has them among its values."""
    if "(" in text:
        return question_keys(text)
    if text not in values:
        examples = "exists(efx), highest(pmms), price(utilitarian,of=[ef1m]) or count(ef1)"
        raise InputError(f"{text} is a kind of question. Ask one such as {examples}")
    return {}


def _as_mapping(what: str, entry: Any) -> _Settings:
    """An entry of `algorithms` or `notions`, with its name or id under "name"."""
    item = dict(entry) if isinstance(entry, dict) else {"name": entry}
    if "name" not in item:
        raise InputError(f"{what} needs a name beside its parameters, but got {entry}")
    text = str(item["name"])
    if "(" in text and not text.endswith(")"):
        raise InputError(f"cannot read {text!r}. In YAML, quote an id that stands inside []")
    return item | {"name": text}


def _name_in(text: str) -> str:
    return text.partition("(")[0]


def _with_ranges(key: str, value: Any) -> Any:
    """A copy in which each `range(...)` is written out."""
    if isinstance(value, dict):
        return {name: _with_ranges(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_ranges(key, item) for item in value]
    is_range = isinstance(value, str) and value.startswith("range(")
    return parse_value(key, value) if is_range else value


@dataclasses.dataclass(frozen=True)
class _Fixed:
    """A value from an id, which is never a sweep, even if it is a list."""

    value: Any


def _variants(name: str, given: _Settings, plugins: Plugins) -> Iterator[str]:
    """The id of each combination of the values of an own algorithm's parameters."""
    if not given:
        yield name
        return
    schema = _own_schema(plugins.algorithms[name].parameters)
    _require_parameters(name, given, schema)
    swept = {
        parameter: [value.value]
        if isinstance(value, _Fixed)
        else _values(f"algorithms.{name}.{parameter}", value, schema[parameter][0])
        for parameter, value in given.items()
    }
    _require_few(name, math.prod(map(len, swept.values())))
    yield from map(plugins.algorithms[name].variant, combinations(swept))


def _require_few(name: str, variants: int) -> None:
    if variants > _MAX_VARIANTS:
        raise InputError(f"{name} has {variants:,} variants, past the limit of {_MAX_VARIANTS:,}")


def _distributions(
    settings: _Settings, folders: Folders, plugins: Plugins
) -> tuple[SweptDistribution, ...]:
    known = dict.fromkeys(
        [*DISTRIBUTIONS, *plugins.distributions, *folders.options("distribution")]
    )
    names = [name for name in known if name not in _ONLY_BY_NAME]
    entries = _listed("distribution", _entries("distribution", settings.get("distribution"), names))
    return tuple(_distribution(entry, settings, folders, plugins) for entry in entries)


def _distribution(
    entry: Any, settings: _Settings, folders: Folders, plugins: Plugins
) -> SweptDistribution:
    given = dict(entry) if isinstance(entry, dict) else {"name": entry or "uniform"}
    if "name" not in given:
        raise InputError(f"distribution needs a name beside its parameters, but got {entry}")
    name = str(given.pop("name"))
    if file := folders.find("distribution", name):
        preset = read_file(file)
        chosen, name = name, str(preset.pop("name", name))
        if chosen in plugins.distributions and name != chosen:
            raise InputError(f"{file} and plugins.distributions both define {chosen}: rename one")
        # An own distribution may have the name of a built-in that came later.
        if name not in plugins.distributions or not file.is_relative_to(BUILT_IN):
            given = preset | given
    if name not in DISTRIBUTIONS and name not in plugins.distributions:
        choices = [*DISTRIBUTIONS, *plugins.distributions, *folders.options("distribution")]
        raise unknown("distribution", name, dict.fromkeys(choices))
    own = plugins.distributions.get(name)
    schema = _own_schema(own.parameters) if own else _built_in_schema(name)
    if own and "digits" in given | dotted(settings, "distribution"):
        schema.setdefault("digits", (int | None, None))  # rounds what the function returns
    _require_parameters(name, given, schema)
    given |= dotted(settings, "distribution")
    parameters = {
        parameter: _values(f"distribution.{parameter}", given.get(parameter, default), kind)
        for parameter, (kind, default) in schema.items()
    }
    if name == "files":
        parameters["path"] = [path and located(path, folders.own) for path in parameters["path"]]
    return SweptDistribution(name, parameters)


def _require_parameters(name: str, given: _Settings, schema: _Schema) -> None:
    for parameter in given:
        if parameter not in schema:
            raise unknown(f"parameter of {name}", parameter, schema)


def _built_in_schema(name: str) -> _Schema:
    parameters = DISTRIBUTIONS[name].parameters
    kinds = typing.get_type_hints(parameters)
    schema = {}
    for field in dataclasses.fields(parameters):
        factory = field.default_factory
        default = field.default if factory is dataclasses.MISSING else factory()
        schema[field.name] = kinds[field.name], json.loads(json.dumps(default))
    return schema


def _own_schema(defaults: _Settings) -> _Schema:
    """A function that says `scale=1` may well take 0.5, so a whole default binds nothing."""
    kinds: dict[type, Any] = {bool: bool, int: numbers.Real, float: float, list: list}
    return {key: (kinds.get(type(value), Any), value) for key, value in defaults.items()}


def _values(key: str, value: Any, kind: Any) -> list[Any]:
    """The distinct values that a key is swept over."""

    def parsed(item: Any) -> Any:
        is_sweep = is_glob(item) or (isinstance(item, str) and item.startswith("range("))
        return _parsed(key, item) if is_sweep or not _takes_text(kind) else item

    value = parsed(value)
    if _kinds(kind) & {list, tuple}:  # a flat list is then one value
        is_sweep = isinstance(value, list) and value and all(isinstance(v, list) for v in value)
        values = value if is_sweep else [value if isinstance(value, list | None) else [value]]
    else:
        items = _listed(key, value)
        spread = (_listed(key, parsed(v)) if isinstance(v, str) else [v] for v in items)
        values = [item for items in spread for item in items]
    checked = (read_setting(key, each, kind, LIMITS.get(key)) for each in values)
    return list({repr(each): each for each in checked}.values())


def _entries(key: str, value: Any, choices: Collection[str]) -> list[Any]:
    """The items of a key that lists names, with each `glob()` replaced by its matches."""
    value = _parsed(key, value, choices)
    items = value if isinstance(value, list) else [value]
    spread = (parse_value(key, item, choices) if is_glob(item) else [item] for item in items)
    return [item for items in spread for item in items]


def _listed(key: str, value: Any) -> list[Any]:
    if value == []:
        raise InputError(f"{key} is an empty list: give it at least one value")
    return value if isinstance(value, list) else [value]


def _parsed(key: str, value: Any, choices: Collection[str] | None = None) -> Any:
    """A file may write a sweep as the command line does."""
    return parse_value(key, value, choices) if isinstance(value, str) else value


def _kinds(kind: Any) -> set[Any]:
    return {typing.get_origin(each) or each for each in (kind, *typing.get_args(kind))}


def _takes_text(kind: Any) -> bool:
    return bool(_kinds(kind) & {str, Any})
