"""Read the keys that list things by name: `algorithms`, `replace`, `notions` and `metrics`.

Each comes out as distinct ids, such as `efx(alpha=9/10)`, with one id for each combination of swept
parameters. A parameter can be set in three places. From the weakest to the strongest, they are a
dotted key in the file (`algorithms.NAME.PARAMETER`), the entry itself, and a dotted key on the
command line. Below, `of_file` and `on_top` are the settings of the file and of the command line.
"""

import math
import numbers
from collections.abc import Collection
from typing import Any

from pipeline.config.overrides import dotted, is_range, parse_value
from pipeline.config.schema import Settings, combinations
from pipeline.config.values import read_entries, read_swept
from pipeline.plugins import Plugins
from pipeline.validation import require_known
from subdiv.engine.registry import ALGORITHMS, DEFAULT_ALGORITHMS, read_algorithms
from subdiv.errors import InputError
from subdiv.notions.catalogue import NOTIONS, read_notions
from subdiv.notions.ids import read_id
from subdiv.own.ids import split_id
from subdiv.questions.question import QUESTION_KINDS, names_questions, question_keys
from subdiv.text.phrases import unknown

_MAX_VARIANTS = 1000
#: What an own function's parameter takes, by the type of its default. `Real` passes unchecked,
#: because a function that says `scale=1` may well take 0.5.
_OWN_ANNOTATIONS: dict[type, Any] = {bool: bool, int: numbers.Real, float: float, list: list}


def read_algorithm_ids(of_file: Settings, on_top: Settings, plugins: Plugins) -> tuple[str, ...]:
    """The distinct ids in the key `algorithms`."""
    names = _algorithm_names(plugins)
    value = (of_file | on_top)["algorithms"]
    if value is None:
        value = [*DEFAULT_ALGORITHMS, *plugins.algorithms]
    ids: list[str] = []
    for entry in read_entries("algorithms", value, names):
        ids += _ids_of_entry(entry, of_file, on_top, plugins)
    if not ids:
        raise InputError(f"algorithms is empty. Choose from: {', '.join(names)}")
    return tuple(dict.fromkeys(ids))


def read_replace(value: Any, plugins: Plugins) -> tuple[str, ...]:
    """The distinct ids in the key `replace`, where a kind of question may also stand alone."""
    if value is None:
        return ()
    ids: list[str] = []
    for entry in read_entries("replace", value, _algorithm_names(plugins)):
        ids += [entry] if entry in QUESTION_KINDS else _ids_of_entry(entry, {}, {}, plugins)
    return tuple(dict.fromkeys(ids))


def read_notion_ids(
    settings: Settings, overridden: Collection[str], plugins: Plugins
) -> tuple[str, ...]:
    """The distinct ids in the key `notions`, but for the six that always have a column.

    `overridden` names the keys of `settings` that come from the command line.
    """
    of_file = {key: value for key, value in settings.items() if key not in overridden}
    on_top = {key: settings[key] for key in overridden if key in settings}
    own = plugins.own_notions
    value = settings["notions"]
    if value is None:
        # A function from Python may be among the plug-ins only because a question uses it.
        value = [name for name in own if not plugins.notions[name].source.is_from_python]
    items = []
    for entry in read_entries("notions", value, dict.fromkeys([*NOTIONS, *own])):
        if names_questions(entry) and name_in(str(entry)) not in own:
            raise InputError(f"{entry} is a question. Give it in algorithms, not in notions")
        item = _as_mapping("a notion", entry)
        head = f"notions.{name_in(item['name'])}"
        items.append(_with_ranges("notions", dotted(of_file, head) | item | dotted(on_top, head)))
    notions = read_notions(items, own)
    _require_few("notions", len(notions))
    # If the command line picks the notions, the file may have parameters for others.
    must_fit = on_top if "notions" in overridden else settings
    require_listed("notion", must_fit, [notion.name for notion in notions])
    return tuple(notion.id for notion in notions if not notion.is_standard)


def read_metrics(value: Any, choices: Collection[str]) -> tuple[str, ...]:
    """The distinct names in the key `metrics`."""
    names = read_entries("metrics", value, choices)
    require_known(names, list(choices), "metric")
    return tuple(dict.fromkeys(names))


def require_listed(kind: str, settings: Settings, names: list[str]) -> None:
    """Refuse a key such as `algorithms.NAME.PARAMETER` unless NAME is among `names`."""
    for path in dotted(settings, f"{kind}s"):
        name, dot, _ = path.partition(".")
        if not dot:
            raise InputError(f"cannot read {kind}s.{path}: write {kind}s.NAME.PARAMETER")
        require_known([name], dict.fromkeys(names), f"{kind} in {kind}s.{path}")


def name_in(text: str) -> str:
    """An id up to its bracket."""
    return text.partition("(")[0]


def own_annotation(default: Any) -> Any:
    """What a parameter of a user's function takes, as far as its default tells."""
    return _OWN_ANNOTATIONS.get(type(default), Any)


def _algorithm_names(plugins: Plugins) -> list[str]:
    return list(dict.fromkeys([*ALGORITHMS, *plugins.algorithms]))


def _ids_of_entry(entry: Any, of_file: Settings, on_top: Settings, plugins: Plugins) -> list[str]:
    """The ids that one entry of `algorithms` stands for.

    It is a name, an id such as `greedy(threshold=0.3)`, a question, or a map with parameters.
    """
    if isinstance(entry, dict) and names_questions(entry):
        name: str = next(kind for kind in QUESTION_KINDS if kind in entry)
        if name in plugins.algorithms:
            raise InputError(f"to ask a question with {name}, rename your algorithm of that name")
        text = name
        in_map = entry
    else:
        in_map = _as_mapping("an algorithm", entry)
        text = in_map.pop("name")
        name = name_in(text)
    weaker = dotted(of_file, f"algorithms.{name}")
    stronger = in_map | dotted(on_top, f"algorithms.{name}")
    if name in plugins.algorithms:
        return _own_variants(text, weaker, stronger, plugins)
    if name in QUESTION_KINDS:
        in_id = _keys_of_question(text, in_map)
    elif name in ALGORITHMS:
        in_id = {"name": name, **read_id(text).keywords}
        read_algorithms(text)  # which refuses values without a name
    else:
        raise unknown("algorithm", name, _algorithm_names(plugins))
    item = _with_ranges(f"algorithms.{name}", weaker | in_id | stronger)
    variants = read_algorithms(item, plugins.own_notions)
    _require_few(name, len(variants))
    return [variant.id for variant in variants]


def _own_variants(text: str, weaker: Settings, stronger: Settings, plugins: Plugins) -> list[str]:
    """The id of each combination of the values of an own algorithm's parameters.

    Those in the id `text` override the `weaker` ones, and give way to the `stronger`.
    """
    name = name_in(text)
    _, in_id = split_id(text)
    given = weaker | in_id | stronger
    if not given:
        return [name]
    algorithm = plugins.algorithms[name]
    require_known(given, algorithm.parameters, f"parameter of {name}")
    swept = {}
    for parameter, value in given.items():
        if parameter in in_id and parameter not in stronger:
            swept[parameter] = [value]  # an id names one variant, so even a list is no sweep
        else:
            annotation = own_annotation(algorithm.parameters[parameter])
            swept[parameter] = read_swept(f"algorithms.{name}.{parameter}", value, annotation)
    _require_few(name, math.prod(map(len, swept.values())))
    return [algorithm.variant(parameters) for parameters in combinations(swept)]


def _keys_of_question(text: str, in_map: Settings) -> Settings:
    """The keys that a question's id stands for. A question given as a map has them already."""
    if "(" in text:
        return question_keys(text)
    if text not in in_map:
        examples = "exists(efx), highest(pmms), price(utilitarian,of=[ef1m]) or count(ef1)"
        raise InputError(f"{text} is a kind of question. Ask one such as {examples}")
    return {}


def _as_mapping(what: str, entry: Any) -> Settings:
    """An entry of `algorithms` or `notions` as a map, with its name or id under "name"."""
    item = dict(entry) if isinstance(entry, dict) else {"name": entry}
    if "name" not in item:
        raise InputError(f"{what} needs a name beside its parameters, but got {entry}")
    text = str(item["name"])
    if "(" in text and not text.endswith(")"):
        raise InputError(f"cannot read {text!r}. In YAML, quote an id that stands inside []")
    return item | {"name": text}


def _with_ranges(key: str, value: Any) -> Any:
    """A copy in which each `range(...)` is written out."""
    if isinstance(value, dict):
        return {name: _with_ranges(f"{key}.{name}", item) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_ranges(key, item) for item in value]
    return parse_value(key, value) if is_range(value) else value


def _require_few(name: str, variants: int) -> None:
    if variants > _MAX_VARIANTS:
        raise InputError(f"{name} has {variants:,} variants, past the limit of {_MAX_VARIANTS:,}")
