"""Parse JSON or YAML into lists, dicts and text. Numbers stay text, so that none is rounded."""

import json
from typing import Any

from subdiv.errors import InputError
from subdiv.formats.limits import MAX_CELLS, MAX_NESTING, TOO_DEEP, check_count
from subdiv.formats.names import keyword, quoted
from subdiv.formats.source import Source

#: Each cell has a value and a flag. A tenth more leaves room for names and remarks.
_MOST_ENTRIES = 2 * MAX_CELLS + MAX_CELLS // 10


def parse_document(source: Source) -> Any:
    if source.path.suffix.lower() == ".json":
        return _parse_json(source)
    from subdiv.formats.documents.yaml_parsing import parse_yaml  # yaml is slow to import

    return parse_yaml(source)


def _parse_json(source: Source) -> Any:
    text = source.read_text()
    check_count(text.count(","), _MOST_ENTRIES, "entries")
    try:
        document = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique
        )
    except json.JSONDecodeError as error:
        message = f"line {error.lineno}, column {error.colno}: not valid JSON: {_cause(error)}"
        if source.encoding_is_assumed:
            message += "; the file is not UTF-8, so set the encoding"
        raise InputError(message) from None
    except RecursionError:
        raise InputError(TOO_DEEP) from None
    _check_nesting(document)
    return document


def by_keyword(mapping: dict[str, Any]) -> dict[str, Any]:
    """Return the entries of a map that are not null, with each key spelt as by `keyword`."""
    entries = _unique([(keyword(key), value) for key, value in mapping.items()])
    return {key: value for key, value in entries.items() if value is not None}


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dict of the pairs, and refuse a key that occurs twice."""
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"duplicate key {quoted(key)}: it occurs twice in one map")
        mapping[key] = value
    return mapping


def _cause(error: json.JSONDecodeError) -> str:
    """Explain a syntax error, in our own words for the common slips."""
    before = error.doc[: error.pos].rstrip()
    after = error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return "JSON has no comments (YAML does)"
    if before.endswith(",") and after.startswith(("]", "}")):
        return "a comma follows the last item"
    if before[-1:].isdigit() and after.startswith("/"):
        return 'a fraction needs quotes, as in "2/3"'
    return error.msg[0].lower() + error.msg[1:]


def _check_nesting(document: Any) -> None:
    level = [document]
    for _ in range(MAX_NESTING + 1):
        containers = [node for node in level if isinstance(node, list | dict)]
        if not containers:
            return
        level = []
        for node in containers:
            level.extend(node.values() if isinstance(node, dict) else node)
    raise InputError(TOO_DEEP)
