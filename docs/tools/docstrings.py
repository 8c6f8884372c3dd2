"""A Griffe extension for the API reference, named in mkdocs.yml."""

import re
from typing import Any

import griffe

_PARAMETERS = re.compile(r"^Parameters\n-+\n.*?(?=^\w[\w ]*\n---|\Z)", re.MULTILINE | re.DOTALL)
_SHARED_ENTRY = re.compile(r"^(\w+(?:, \w+)+)(.*(?:\n .*)*)", re.MULTILINE)


class SplitSharedEntries(griffe.Extension):
    """Repeat a docstring's entry `a, b` for each name, or Griffe gives `b` the type of `a`."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _PARAMETERS.sub(
                lambda section: _SHARED_ENTRY.sub(_one_for_each, section[0]), obj.docstring.value
            )


def _one_for_each(entry: re.Match[str]) -> str:
    return "\n".join(name + entry[2] for name in entry[1].split(", "))
