"""Find the Python functions among the keywords of `run_sweep`, and replace each with a name.

A config holds only plain data, and names a function as "file.py:function" under `plugins`. So each
function that was passed in Python is written to a file (capture.py) and entered there. The rest of
the pipeline then cannot tell it from a function in a file.

The keywords are copied, never changed in place. What is not understood here is passed on as it is,
and the config's own checks refuse it.
"""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from pipeline.plugins.capture import capture
from pipeline.plugins.loading import check_name
from pipeline.plugins.sources import FROM_PYTHON, write_temporary
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion, as_list, find_notion
from subdiv.own.entries import ENTRY_KEYS, is_own_function, name_of, read_entry
from subdiv.questions.question import Question, names_questions

#: The config keys that choose functions, with the kind that each takes.
_CHOOSING = {"algorithms": "algorithms", "metrics": "metrics", "distribution": "distributions"}


def name_functions(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return config keys in which each Python function is a name, defined under `plugins`.

    A function may stand wherever its name or its "file.py:function" could. It may come as a dict,
    ``{"function": f, "guarantee": ..., "threshold": [0.3, 0.5]}``, with the keys of its entry, a
    `name`, and values for its parameters. A question is replaced by its id, and notions are found
    inside questions and guarantees too.

    >>> named = name_functions({"metrics": [{"name": "one", "function": lambda i, a: 1}]})
    >>> named["metrics"], list(named["plugins"]["metrics"])
    (['one'], ['one'])
    """
    namer = _Namer()
    named = namer.name_block(settings)
    if isinstance(named.get("grids"), list | tuple):
        named["grids"] = [namer.name_block(block) for block in named["grids"]]
    for key in named:
        if key.partition(".")[0] == "plugins":
            named[key] = namer.with_files(named[key], key)

    ambiguous = namer.built_in_notions & namer.entries.get("notions", {}).keys()
    if ambiguous:
        raise InputError(
            f"a question names the built-in notion {min(ambiguous)}, and one of yours has that "
            "name. Give the question your function, or rename it"
        )
    for kind, added in namer.entries.items():
        plugins = named.get("plugins") or {}
        stated = plugins.get(kind) or {}
        if twice := set(stated) & set(added):
            raise InputError(f"plugins.{kind} and a function both have the name {min(twice)}")
        named["plugins"] = plugins | {kind: stated | added}
    return named


class _Namer:
    """Rewrites parts of one call's keywords, and collects the functions that it meets."""

    def __init__(self) -> None:
        #: The entries to add under `plugins`, by kind and name.
        self.entries: dict[str, dict[str, dict[str, Any]]] = {}
        #: The names of the built-in notions that were met. An id cannot tell them from own ones.
        self.built_in_notions: set[str] = set()
        #: "file.py:function" by the function's id. The function is held too, or its id could recur.
        self._files: dict[int, tuple[str, Any]] = {}

    def name_block(self, block: Any) -> Any:
        """Rewrite the top-level keywords, or one block of `grids`."""
        if not isinstance(block, Mapping):
            return block
        named = dict(block)
        for key, kind in _CHOOSING.items():
            value = block.get(key)
            if isinstance(value, list | tuple):
                named[key] = [self._name_item(kind, item) for item in value]
                continue
            item = self._name_item(kind, value)
            if item is not value:
                named[key] = item if key == "distribution" else [item]
        for key, value in block.items():
            if key == "notions" and value is not None and not isinstance(value, str):
                named[key] = self._name_notions(as_list(value))
            elif str(key).startswith(("notions.", "algorithms.weighted_picking.")):
                named[key] = self._name_notions(value)  # parameters, which may be fractions
        return named

    def with_files(self, value: Any, key: Any = "") -> Any:
        """Copy the part of `plugins` under `key`, with "file.py:function" for each function."""
        if isinstance(value, Mapping):
            return {name: self.with_files(item, name) for name, item in value.items()}
        if isinstance(value, list | tuple) and str(key).rpartition(".")[2] == "notions":
            return self._name_notions(value)  # of a guarantee
        if not callable(value):
            return _with_fraction_as_text(value)
        if id(value) not in self._files:
            self._files[id(value)] = _write_to_file(value), value
        reference, _ = self._files[id(value)]
        return reference

    def _name_item(self, kind: str, item: Any) -> Any:
        """Rewrite one algorithm, metric or distribution. One with no function stays as it is."""
        if kind == "algorithms" and not is_own_function(item):
            has_weights = isinstance(item, Mapping) and item.get("name") == "weighted_picking"
            return self._name_notions(item) if has_weights or names_questions(item) else item
        given = dict(item) if isinstance(item, Mapping) else {"function": item}
        if callable(given.get("name")):
            given["function"] = given.pop("name")
        if not callable(given.get("function")):
            return item

        parameters = {}
        if kind != "metrics":  # which has none
            entry_keys = ("name", *ENTRY_KEYS[kind])
            parameters = {key: value for key, value in given.items() if key not in entry_keys}
        entry = read_entry(kind, {key: given[key] for key in given if key not in parameters})
        try:
            check_name(kind, entry.name)
        except InputError as error:
            way = "Rename it, or pass {'function': ..., 'name': 'another'}"
            raise InputError(f"the function {entry.name}: {error}. {way}") from None
        self._add(kind, entry.name, {"function": entry.function, **entry.settings})
        name = entry.id if kind == "algorithms" else entry.name
        return {"name": name, **parameters} if parameters else name

    def _name_notions(self, value: Any) -> Any:
        """Copy a value, with an id for each notion and question, and with fractions as text."""
        if isinstance(value, Question):
            for notion in value.all_notions:
                self._name_notions(notion)
            return value.id
        if isinstance(value, Notion) or callable(value):
            notion = find_notion(value)
            if notion.is_built_in:
                self.built_in_notions.add(notion.name)
            else:
                self._add("notions", notion.name, {"function": notion.function})
            return notion.id
        if isinstance(value, Mapping):
            given = dict(value)
            if "function" in given:
                function = given.pop("function")
                given["name"] = find_notion({"function": function, "name": given.get("name")})
            return {key: self._name_notions(item) for key, item in given.items()}
        if isinstance(value, list | tuple):
            return [self._name_notions(item) for item in value]
        return _with_fraction_as_text(value)

    def _add(self, kind: str, name: str, settings: dict[str, Any]) -> None:
        """Enter a function. It may come several times, as long as its settings do not conflict."""
        entry = self.entries.setdefault(kind, {}).setdefault(name, {})
        for key, value in self.with_files(settings).items():
            if key in entry and entry[key] != value:
                raise InputError(f"two different {kind} have the name {name}: give one another")
            entry[key] = value


def _with_fraction_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, Fraction) else value


def _write_to_file(function: Any) -> str:
    """Write a function to a temporary file, and return "file.py:function"."""
    name = name_of(function)
    main = re.sub(r"\W", "", name) + FROM_PYTHON
    try:
        files, name_in_file = capture(function, main)
    except InputError as error:
        raise InputError(f"the function {name}: {error}") from None
    return write_temporary(files, main, name_in_file)
