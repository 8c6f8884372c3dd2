"""Read what one key was given: a single value, or the values that it is swept over.

A file may write a sweep as a list, or in text as the command line does: "2,3" or "range(2,5)".
Each value is then checked against the key's annotation by `pipeline.validation`.
"""

import typing
from collections.abc import Collection
from typing import Any

from pipeline.config.overrides import is_glob, is_range, parse_value
from pipeline.validation import read_setting, split_annotation
from subdiv.errors import InputError


def read_single(key: str, value: Any, annotation: Any) -> Any:
    """The checked value of a key that cannot be swept. A number may be in quotes."""
    if not _takes_text(annotation):
        value = parsed(key, value)
    if isinstance(value, list):
        raise InputError(f"{key} takes one value and cannot be swept, but got {value}")
    return read_setting(key, value, annotation)


def read_swept(key: str, value: Any, annotation: Any) -> list[Any]:
    """The distinct values that a key is swept over, each checked.

    >>> read_swept("seed", [1, "range(2,4)", 1.0], int)
    [1, 2, 3]

    If the key takes a list, only a list of lists is a sweep:

    >>> read_swept("values", [1, 2], list[int]), read_swept("values", [[1], [2]], list[int])
    ([[1, 2]], [[1], [2]])
    """

    def parsed_unless_text(item: Any) -> Any:
        is_plain_text = _takes_text(annotation) and not is_glob(item) and not is_range(item)
        return item if is_plain_text else parsed(key, item)

    value = parsed_unless_text(value)
    if _types_in(annotation) & {list, tuple}:
        values = _swept_lists(value)
    else:
        values = []
        for item in listed(key, value):
            values += listed(key, parsed_unless_text(item)) if isinstance(item, str) else [item]
    checked = (read_setting(key, each, annotation) for each in values)
    return list({repr(each): each for each in checked}.values())


def read_entries(key: str, value: Any, choices: Collection[str]) -> list[Any]:
    """The items of a key that lists names, with each `glob()` replaced by its matches."""
    value = parsed(key, value, choices)
    entries: list[Any] = []
    for item in value if isinstance(value, list) else [value]:
        entries += parse_value(key, item, choices) if is_glob(item) else [item]
    return entries


def listed(key: str, value: Any) -> list[Any]:
    """A value as a list of one, or a list as it is. An empty list is refused."""
    if value == []:
        raise InputError(f"{key} is an empty list: give it at least one value")
    return value if isinstance(value, list) else [value]


def parsed(key: str, value: Any, choices: Collection[str] | None = None) -> Any:
    """Text as the command line would read it, and any other value as it is."""
    return parse_value(key, value, choices) if isinstance(value, str) else value


def _swept_lists(value: Any) -> list[Any]:
    """The values of a key that takes a list. A lone item stands for a list of one."""
    if value is None:
        return [None]
    if not isinstance(value, list):
        return [[value]]
    is_sweep = bool(value) and all(isinstance(item, list) for item in value)
    return value if is_sweep else [value]


def _types_in(annotation: Any) -> set[Any]:
    """The bare types of an annotation and of its arguments: `list[int]` has `list` and `int`."""
    kind, _ = split_annotation(annotation)
    return {typing.get_origin(each) or each for each in (kind, *typing.get_args(kind))}


def _takes_text(annotation: Any) -> bool:
    return bool(_types_in(annotation) & {str, Any})
