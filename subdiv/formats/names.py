"""Names of agents and goods: tidied, matched across spellings, and quoted in messages."""

import difflib
import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from subdiv.errors import InputError
from subdiv.formats.limits import MAX_NAME_LENGTH
from subdiv.formats.source import Source
from subdiv.model.instance import Instance

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u2060"))


def tidy(text: str) -> str:
    """Strip a text, and remove the invisible characters that copying and pasting leaves."""
    return text.strip() if text.isascii() else text.translate(_INVISIBLE).strip()


def fold(text: str) -> str:
    """Return a form in which spellings that differ in case, spacing or Unicode form are equal."""
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split())


def keyword(text: str) -> str:
    """Return a heading or key as the readers compare it: "Agent Name:" gives "agent_name"."""
    return re.sub(r"[\s_-]+", "_", fold(text).rstrip(":?"))


def quoted(text: object) -> str:
    """Quote a text for a message, cut to 60 characters."""
    shown = repr(str(text))
    return shown if len(shown) <= 60 else shown[:56] + "..." + shown[-1]


def describe(node: Any) -> str:
    """Say in a message what a node of a JSON or YAML document is."""
    if isinstance(node, str):
        return quoted(node)
    if isinstance(node, list | dict):
        return "a list" if isinstance(node, list) else "a map"
    return json.dumps(node)


def listed(names: Sequence[str], most: int = 5) -> str:
    """Quote the first few names for a message, and count the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more


def check_name(name: str) -> str:
    """Return the name, or refuse it if it is too long."""
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"a name is longer than the limit of {MAX_NAME_LENGTH:,} characters")
    return name


class NameIndex:
    """Known names, found by their exact spelling or else by the only one that folds alike."""

    def __init__(self, names: Sequence[str], kind: str) -> None:
        self.names = tuple(names)
        #: "agent" or "good", for messages.
        self.kind = kind
        self._exact = {name: index for index, name in enumerate(names)}
        self._folded = defaultdict(list)
        for index, name in enumerate(names):
            self._folded[fold(name)].append(index)

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        if not isinstance(name, str):
            return False
        return name in self._exact or len(self._folded.get(fold(name), ())) == 1

    def find(self, name: str) -> int:
        """Return the index of a name, or refuse it with a hint."""
        if name not in self:
            close = difflib.get_close_matches(name[:100], self.names[:1000], n=1)
            hint = f"did you mean {quoted(close[0])}?" if close else f"it has {listed(self.names)}"
            raise InputError(f"the instance has no {self.kind} {quoted(name)}: {hint}")
        return self._exact[name] if name in self._exact else self._folded[fold(name)][0]


class Axes(NamedTuple):
    """The names along the two sides of an agent-by-good matrix."""

    agents: NameIndex
    goods: NameIndex


def note_gaps(is_given: list[list[bool]], instance: Instance, source: Source) -> None:
    """Note how many pairs have no entry. `is_given` is agent by good.

    A mistyped name makes a new agent or good with a single entry, so the note names those.
    """
    gaps = sum(row.count(False) for row in is_given)
    if gaps == 0:
        return
    by_good = list(zip(*is_given, strict=True))
    lines = zip(instance.agents + instance.goods, [*is_given, *by_good], strict=True)
    named_once = [name for name, line in lines if sum(line) == 1 and len(line) > 1]
    note = f"agent-good pairs with no entry are worth 0 ({gaps:,} in all)"
    if named_once:
        note += f"; named only once: {listed(named_once)}"
    source.note(note)


def unify(groups: Iterable[Iterable[str]], source: Source) -> dict[str, str]:
    """Map each spelling to the name that it stands for, in order of first appearance.

    "House" and "house" are one name, spelt as it first appears, unless some group (one agent's
    goods, say) holds both.
    """
    folded_of: dict[str, str] = {}
    kept_apart: set[str] = set()  # the folded forms of which some group holds two spellings
    for group in groups:
        first_in_group: dict[str, str] = {}
        for spelling in group:
            tidied = tidy(spelling)
            if spelling not in folded_of:
                # In a guessed encoding, letters outside ASCII cannot be paired by case.
                is_opaque = source.encoding_is_assumed and not spelling.isascii()
                folded_of[spelling] = tidied if is_opaque else fold(spelling)
            folded = folded_of[spelling]
            if first_in_group.setdefault(folded, tidied) != tidied:
                kept_apart.add(folded)

    names = {}
    first_spellings: dict[str, str] = {}
    for spelling, folded in folded_of.items():
        first = first_spellings.setdefault(folded, tidy(spelling))
        names[spelling] = tidy(spelling) if folded in kept_apart else first
    if respelt := [spelling for spelling, name in names.items() if tidy(spelling) != name]:
        source.note(f"matched to names that differ only in case or spacing: {listed(respelt)}")
    return names
