"""The id of an algorithm with parameters, such as ``greedy(rounds=2,threshold=0.3)``.

An id is the name, then the parameters in alphabetical order, each with its value as compact JSON.
Runs store ids in their rows and in the names of files, and a worker reads the parameters back out
of the id. So the same parameters must always give the same text.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from typing import Any

from subdiv.errors import InputError

_KEY = re.compile(r"\s*([^\W\d]\w*)\s*=\s*")
_SEPARATOR = re.compile(r"\s*(,|\Z)")
_LONGEST_FILE_NAME = 80


def algorithm_id(name: str, parameters: Mapping[str, Any]) -> str:
    """Join a name and the parameters that differ from their defaults.

    >>> algorithm_id("greedy", {"threshold": 0.3, "order": "up"}), algorithm_id("greedy", {})
    ('greedy(order="up",threshold=0.3)', 'greedy')
    """
    settings = [f"{key}={to_json(key, parameters[key])}" for key in sorted(parameters)]
    return f"{name}({','.join(settings)})" if settings else name


def split_id(algorithm: str) -> tuple[str, dict[str, Any]]:
    """Split an id into the name and the parameters.

    >>> split_id('greedy(sizes=[1,2],threshold=0.3)'), split_id("mms_half")
    (('greedy', {'sizes': [1, 2], 'threshold': 0.3}), ('mms_half', {}))
    """
    name, bracket, rest = algorithm.partition("(")
    try:
        if bracket and not rest.endswith(")"):
            raise ValueError("the bracket is not closed")
        return name, _read_parameters(rest.removesuffix(")"))
    except ValueError:
        raise InputError(
            f'cannot read the algorithm {algorithm!r}: write it as name(key=0.5,other="text")'
        ) from None


def _read_parameters(text: str) -> dict[str, Any]:
    """Read `key=value` pairs. A value may hold commas itself, so JSON's reader finds its end."""
    parameters: dict[str, Any] = {}
    position = 0
    while position < len(text):
        key = _KEY.match(text, position)
        if not key or key[1] in parameters:
            raise ValueError("expected a new key")
        parameters[key[1]], position = json.JSONDecoder().raw_decode(text, key.end())
        separator = _SEPARATOR.match(text, position)
        if not separator:
            raise ValueError("expected a comma")
        position = separator.end()
    return parameters


def file_name_of(algorithm: str) -> str:
    """Turn an id into part of a file's name. A digest keeps different ids apart.

    >>> file_name_of("mms_half"), file_name_of("greedy(threshold=0.3)")[:-8]
    ('mms_half', 'greedy_threshold_0.3_')
    """
    if "(" not in algorithm:
        return algorithm
    readable = re.sub(r"[^A-Za-z0-9.]+", "_", algorithm)[:_LONGEST_FILE_NAME]
    return readable + hashlib.sha256(algorithm.encode()).hexdigest()[:8]


def to_json(key: str, value: Any) -> str:
    """Write the value of the parameter `key` as an id and a manifest hold it, or refuse it."""
    try:
        return json.dumps(
            value, allow_nan=False, sort_keys=True, separators=(",", ":"), default=_from_numpy
        )
    except (TypeError, ValueError):
        raise InputError(
            f"{key} is {value!r}; use a finite number, text, a flag or a list"
        ) from None


def _from_numpy(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError
    return value.tolist()
