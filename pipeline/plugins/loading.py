"""From the `plugins` config key, or from Python functions, to `Plugins` that are tried out."""

import contextlib
import copy
import keyword
import os
import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from pipeline.plugins.capture import capture
from pipeline.plugins.plugin import KINDS, Plugin, Plugins
from pipeline.plugins.sources import FROM_PYTHON, gather, temporary_folder
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion, as_list, find_notion
from subdiv.notions.tracing import is_notion
from subdiv.own.entries import (
    ENTRY_KEYS,
    is_own_function,
    read_agents,
    read_entry,
    read_guarantee,
    require_keys,
)
from subdiv.questions.question import Question, names_questions

# The built-ins of the first release. Users may have taken any other name, so their functions come
# before later built-ins. Never add to these.
_RESERVED = {
    "algorithms": """best_mms ef1m_round_robin efxm_charity equal_split exists_complete_efm
        exists_complete_efxm exists_ef1m_pareto exists_efm_charity exists_efxm_charity
        exists_two_thirds_mms max_nash max_welfare mms_half mms_polished mms_three_agents
        mms_two_agents naive_cut_and_choose round_robin""",
    "distributions": """attributes binary bivalued construction correlated dirichlet equal_valued
        euclidean exhaustive exponential files identical near_tight pareto uniform""",
}
#: The config keys that choose functions, with the kind that each takes.
_CHOOSING = {"algorithms": "algorithms", "metrics": "metrics", "distribution": "distributions"}


def load_plugins(config: Mapping[str, Any] | None, base_folder: str | os.PathLike[str]) -> Plugins:
    """Read and try out each function. Relative paths start from `base_folder`."""
    require_keys(config or {}, KINDS, "plugins")
    loaded: dict[str, dict[str, Plugin]] = {kind: {} for kind in KINDS}
    # Notions first, as a guarantee may name them.
    for kind, entries in sorted((config or {}).items(), key=lambda pair: pair[0] != "notions"):
        own_notions = Plugins(notions=loaded["notions"]).own_notions
        if not isinstance(entries or {}, Mapping):
            raise InputError(f"plugins.{kind} must map each name to 'file.py:function'")
        for name, settings in (entries or {}).items():
            try:
                _check_name(kind, name)
                loaded[kind][name] = _load(kind, name, settings, Path(base_folder), own_notions)
            except InputError as error:
                raise InputError(f"plugins.{kind}.{name}: {error}") from None
    return Plugins(**loaded)


def load_notion(reference: str) -> Notion:
    """The notion in "file.py:function", under its function's name. It runs in a child process."""
    _, name = _locate(reference, Path.cwd())
    return _load("notions", name, reference, Path.cwd(), {}).as_notion()


def name_functions(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Config keys in which each Python function is replaced by a name, defined under `plugins`.

    A function may stand wherever its name or its "file.py:function" could. It may come as a dict,
    ``{"function": f, "guarantee": ..., "threshold": [0.3, 0.5]}``, with the keys of its entry, a
    `name`, and values for its parameters. A question is replaced by its id, and notions are found
    inside questions and guarantees too.

    >>> named = name_functions({"metrics": [{"name": "one", "function": lambda i, a: 1}]})
    >>> named["metrics"], list(named["plugins"]["metrics"])
    (['one'], ['one'])
    """
    found = _Found()
    named = _named_block(settings, found)
    if isinstance(named.get("grids"), list | tuple):
        named["grids"] = [_named_block(block, found) for block in named["grids"]]
    for key in [key for key in named if key.partition(".")[0] == "plugins"]:
        named[key] = _with_files(named[key], found, key)
    if twice := sorted(found.built_in_notions & found.entries.get("notions", {}).keys()):
        raise InputError(
            f"a question names the built-in notion {twice[0]}, and one of yours has that name. "
            "Give the question your function, or rename it"
        )
    for kind, added in found.entries.items():
        plugins = named["plugins"] = named.get("plugins") or {}
        if twice := sorted(set(plugins.get(kind) or ()) & set(added)):
            raise InputError(f"plugins.{kind} and a function both have the name {twice[0]}")
        plugins[kind] = (plugins.get(kind) or {}) | added
    return named


def with_stored_functions(config: Any, stored: Plugins) -> Any:
    """A run's `plugins` key, with each function from Python taken from the run itself.

    The temporary file that the key names may be gone, or on another machine.
    """
    config = copy.deepcopy(config)
    for kind in KINDS:
        for name, plugin in getattr(stored, kind).items():
            source = plugin.source
            with contextlib.suppress(KeyError, TypeError):  # the key is checked later
                entry = config[kind][name]
                if source.is_from_python and f"{source.main}:" in entry["function"]:
                    entry["function"] = _write(source.files, source.main, plugin.function)
    return config


@dataclass
class _Found:
    """The Python functions met so far in one call's keys."""

    #: By kind and name.
    entries: dict[str, dict[str, dict[str, Any]]] = field(default_factory=dict)
    #: Each one's "file.py:function" by its id, with the function, which keeps the id in use.
    files: dict[int, tuple[str, Any]] = field(default_factory=dict)
    #: The names of the built-in notions in questions, which an id could not tell from own ones.
    built_in_notions: set[str] = field(default_factory=set)

    def add(self, kind: str, name: str, settings: dict[str, Any]) -> None:
        known = self.entries.setdefault(kind, {}).setdefault(name, {})
        settings = _with_files(settings, self)
        if any(known.setdefault(key, value) != value for key, value in settings.items()):
            raise InputError(f"two different {kind} have the name {name}: give one another")


def _named_block(block: Any, found: _Found) -> Any:
    if not isinstance(block, Mapping):
        return block
    named = dict(block)
    for key, kind in _CHOOSING.items():
        if isinstance(value := block.get(key), list | tuple):
            named[key] = [_named_item(kind, item, found) for item in value]
        elif (item := _named_item(kind, value, found)) is not value:
            named[key] = item if key == "distribution" else [item]
    for key, value in block.items():
        if key == "notions" and value is not None and not isinstance(value, str):
            named[key] = _named_notions(as_list(value), found)
        elif str(key).startswith(("notions.", "algorithms.weighted_picking.")):
            named[key] = _named_notions(value, found)
    return named


def _named_notions(value: Any, found: _Found) -> Any:
    """A copy with an id for each notion and question, and with fractions as text."""
    if isinstance(value, Question):
        for notion in value.all_notions:
            _named_notions(notion, found)
        return value.id
    if isinstance(value, Notion) or callable(value):
        notion = find_notion(value)
        if notion.is_built_in:
            found.built_in_notions.add(notion.name)
        else:
            found.add("notions", notion.name, {"function": notion.function})
        return notion.id
    if isinstance(value, Mapping):
        given = dict(value)
        if "function" in given:
            named = {"function": given.pop("function"), "name": given.get("name")}
            given["name"] = find_notion(named)
        return {key: _named_notions(item, found) for key, item in given.items()}
    if isinstance(value, list | tuple):
        return [_named_notions(item, found) for item in value]
    return str(value) if isinstance(value, Fraction) else value


def _named_item(kind: str, item: Any, found: _Found) -> Any:
    if kind == "algorithms" and not is_own_function(item):
        is_weighted = isinstance(item, Mapping) and item.get("name") == "weighted_picking"
        return _named_notions(item, found) if is_weighted or names_questions(item) else item
    given = dict(item) if isinstance(item, Mapping) else {"function": item}
    if callable(given.get("name")):
        given["function"] = given.pop("name")
    if not callable(given.get("function")):
        return item
    own_keys = [
        key for key in given if kind != "metrics" and key not in ("name", *ENTRY_KEYS[kind])
    ]
    values = {key: given.pop(key) for key in own_keys}
    entry = read_entry(kind, given)
    try:
        _check_name(kind, entry.name)
    except InputError as error:
        way = "Rename it, or pass {'function': ..., 'name': 'another'}"
        raise InputError(f"the function {entry.name}: {error}. {way}") from None
    found.add(kind, entry.name, {"function": entry.function, **entry.settings})
    chosen = entry.id if kind == "algorithms" else entry.name
    return {"name": chosen, **values} if values else chosen


def _with_files(value: Any, found: _Found, key: Any = "") -> Any:
    """A copy of part of `plugins`, with each function written to a file and named by that."""
    if isinstance(value, Mapping):
        return {name: _with_files(item, found, name) for name, item in value.items()}
    if isinstance(value, list | tuple) and str(key).rpartition(".")[2] == "notions":
        return _named_notions(value, found)  # of a guarantee
    if not callable(value):
        return str(value) if isinstance(value, Fraction) else value
    if id(value) not in found.files:
        found.files[id(value)] = _captured(value), value
    return found.files[id(value)][0]


def _captured(value: Any) -> str:
    label = value.__name__ if is_notion(value) else read_entry("metrics", value).name
    main = re.sub(r"\W", "", label) + FROM_PYTHON
    try:
        files, function = capture(value, main)
    except InputError as error:
        raise InputError(f"the function {label}: {error}") from None
    return _write(files, main, function)


def _write(files: Mapping[str, str], main: str, function: str) -> str:
    """Put the files in a temporary folder of their own. Returns "file.py:function"."""
    folder = temporary_folder(files)
    for path, text in files.items():
        if Path(path).is_absolute() or ".." in Path(path).parts:
            raise InputError(f"the stored file {path} lies outside its folder")
        (file := folder / path).parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as draft:
            draft.write(text.encode())
        os.replace(draft.name, file)  # another process may be reading it
    return f"{folder / main}:{function}"


def _check_name(kind: str, name: Any) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
        raise InputError("a name is up to 64 lower-case letters, digits and _, a letter first")
    if kind in _RESERVED:
        owner, taken = f"a built-in {kind[:-1]}", _RESERVED[kind].split()
    else:
        from pipeline.store.schema import RESULTS  # late, as child processes need no Arrow

        owner, taken = "a result column", RESULTS.names
    if name in taken:
        raise InputError(f"{owner} has this name; choose another, such as my_{name}")


def _load(kind: str, name: str, settings: Any, base: Path, own: Mapping[str, Notion]) -> Plugin:
    settings = {"function": settings} if isinstance(settings, str) else settings
    require_keys(settings, ENTRY_KEYS.get(kind, ("function",)), "the entry")
    agents, guarantee = read_agents(settings.get("agents")), settings.get("guarantee") or {}
    read_guarantee(guarantee, own)
    given = settings.get("parameters") or {}
    if not isinstance(given, Mapping):
        raise InputError("parameters must map each name to its default")
    file, function = _locate(settings.get("function"), base)
    plugin = Plugin(name, gather(file), function, agents=agents, stated_guarantee=dict(guarantee))
    return replace(plugin, own_notions=own).inspect(kind, given)


def _locate(reference: Any, base: Path) -> tuple[Path, str]:
    path, _, function = str(reference).rpartition(":")
    if not path.endswith(".py") or not function.isidentifier() or keyword.iskeyword(function):
        raise InputError(f"function is {reference!r}; write it as 'file.py:function'")
    file = Path(os.path.abspath(base / os.path.expanduser(path)))
    if path.endswith(FROM_PYTHON) and not file.is_file():
        raise InputError(
            f"the function was passed in Python, and its temporary file {file} is gone. "
            "You can: repeat that call, or sweep the config.yaml inside its run"
        )
    if not file.is_file():
        raise InputError(f"there is no file {file} (a relative path starts from {base})")
    return file, function
