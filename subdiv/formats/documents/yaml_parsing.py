"""Parse YAML into lists, dicts and text.

The tree is built from parser events, since PyYAML's own loaders turn `no` into False, `010` into 8
and `1:30` into 90, keep the last of two equal keys, and recurse without a limit.
"""

import re
from typing import Any

import yaml

from subdiv.errors import InputError
from subdiv.formats.limits import (
    MAX_AGENTS,
    MAX_ALIASED,
    MAX_CELLS,
    MAX_NESTING,
    TOO_DEEP,
    check_count,
)
from subdiv.formats.names import quoted
from subdiv.formats.source import Source

_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}

# The parser takes microseconds for each scalar. So a list such as [1, 2, 3] is passed to it as one
# scalar, with this private-use character for its commas, and is split afterwards. Where the
# pattern matched inside a name, the commas are put back. A file that uses the character itself is
# parsed without this.
_HIDDEN_COMMA = "\ue000"
_ITEM = r"(?:[0-9][0-9./]*+|true|false)"
_PLAIN_LIST = re.compile(rf"\[\s*+{_ITEM}(?:,\s*+{_ITEM})++\s*+\]", re.ASCII)
#: These keys hold an item for each agent, as the root may. Too many are refused at once.
_AGENT_KEYS = ("values", "valuations")


def parse_yaml(source: Source) -> Any:
    parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    text = source.read_text()
    hides_commas = _HIDDEN_COMMA not in text and not re.search(r"\\[uU]0*[eE]000", text)
    if hides_commas:
        text = _PLAIN_LIST.sub(lambda match: match[0].replace(",", _HIDDEN_COMMA), text)
    try:
        return _TreeBuilder(yaml.parse(text, parser), hides_commas).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{_place(error.problem_mark)}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {' '.join(str(error).split())}") from None


class _TreeBuilder:
    """A recursive-descent reader of parser events.

    Each method that builds a node starts with the node's first event in `_event`, and leaves its
    last one there. `depth` counts the lists and maps around the node's items, and `lists_agents`
    says that the limit on agents applies to them.
    """

    def __init__(self, events: Any, hides_commas: bool) -> None:
        self._events = events
        self._hides_commas = hides_commas
        self._event: Any = None
        #: Each anchor's node, with the number of nodes in it once its aliases are expanded.
        self._anchors: dict[str, tuple[Any, int]] = {}
        #: The nodes so far with all aliases expanded, and how many of them came from aliases.
        self._nodes = 0
        self._aliased = 0

    def document(self) -> Any:
        self._advance()  # the start of the stream
        if isinstance(self._advance(), yaml.StreamEndEvent):
            raise InputError("the file holds only comments")
        try:
            self._advance()
            root = self._node(0, lists_agents=True)
            self._advance()  # the end of the document
            if not isinstance(self._advance(), yaml.StreamEndEvent):
                raise InputError("a second YAML document starts here, and a file holds one")
        except InputError as error:
            raise InputError(f"{_place(self._event.start_mark)}: {error}") from None
        return root

    def _advance(self) -> Any:
        self._event = next(self._events)
        return self._event

    def _node(self, depth: int, lists_agents: bool = False) -> Any:
        event = self._event
        nodes_before = self._nodes
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor))
        if event.tag not in _PLAIN_TAGS:
            raise InputError(f"the tag {quoted(event.tag)} is not supported")
        self._nodes += 1
        check_count(self._nodes, 4 * MAX_CELLS, "entries")
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = event.value.replace(_HIDDEN_COMMA, ",") if self._hides_commas else event.value
        elif depth >= MAX_NESTING:
            raise InputError(TOO_DEEP)
        elif isinstance(event, yaml.SequenceStartEvent):
            node = self._sequence(depth + 1, lists_agents)
        else:
            node = self._mapping(depth + 1, lists_agents)
        if event.anchor:
            self._anchors[event.anchor] = node, self._nodes - nodes_before
        return node

    def _alias(self, anchor: str) -> Any:
        if anchor not in self._anchors:
            raise InputError(f"the alias {quoted(anchor)} has no finished anchor before it")
        node, size = self._anchors[anchor]
        self._nodes += size
        self._aliased += size
        check_count(self._aliased, MAX_ALIASED, "entries repeated by aliases")
        return node

    def _sequence(self, depth: int, lists_agents: bool) -> list[Any]:
        items: list[Any] = []
        may_hide_commas = self._event.flow_style and self._hides_commas
        for event in self._events:
            self._event = event
            # Plain scalars are the bulk of a large file, so they do not go through `_node`.
            is_scalar = isinstance(event, yaml.ScalarEvent)
            if is_scalar and not (event.tag or event.anchor or event.style):
                if _HIDDEN_COMMA not in event.value:
                    items.append(event.value)
                    self._nodes += 1
                    continue
                if may_hide_commas:
                    scalars = event.value.replace(_HIDDEN_COMMA, " ").split()
                    items += scalars
                    self._nodes += len(scalars)
                    continue
            if isinstance(event, yaml.SequenceEndEvent):
                break
            items.append(self._node(depth))
            if lists_agents:
                check_count(len(items), MAX_AGENTS, "agents")
        return items

    def _mapping(self, depth: int, lists_agents: bool) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while not isinstance(self._advance(), yaml.MappingEndEvent):
            key = self._node(depth)
            if not isinstance(key, str):
                raise InputError("a key must be a name, not a list or a map")
            if key in own:
                raise InputError(f"duplicate key {quoted(key)}: it occurs twice in one map")
            event = self._advance()
            is_unquoted = isinstance(event, yaml.ScalarEvent) and not event.style
            value = self._node(depth, lists_agents=depth == 1 and key in _AGENT_KEYS)
            own[key] = None if is_unquoted and value in _NULLS else value
            if lists_agents:
                check_count(len(own), MAX_AGENTS, "agents")
        return _merge(own.pop("<<"), own) if "<<" in own else own


def _merge(bases: Any, own: dict[str, Any]) -> dict[str, Any]:
    """Apply `<<` to a map. Its own keys win, and then those of the earlier bases."""
    merged: dict[str, Any] = {}
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, dict):
            raise InputError("`<<` merges maps only")
        merged |= {key: value for key, value in base.items() if key not in merged}
    return merged | own


def _place(mark: Any) -> str:
    return f"line {mark.line + 1}, column {mark.column + 1}"
