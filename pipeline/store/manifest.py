"""`manifest.json`: what a run was asked to hold, and which code made it.

A driver writes the manifest before it hands out any work, so the manifest knows the cell of every
stored row. It does not say which rows are stored: `pipeline.store.inventory` finds that out.
"""

import json
from dataclasses import dataclass, field, fields
from typing import Any

from pipeline.cell import Cell
from pipeline.store.faults import without_secrets
from pipeline.store.location import Location
from pipeline.store.schema import FORMAT_VERSION
from subdiv.errors import InputError

MANIFEST = "manifest.json"
CONFIG = "config.yaml"
#: Config keys that only the report reads. No row depends on them.
REPORT_KEYS = ("figures", "labels")

#: The format of a manifest that fills any of these fields. One that fills none keeps the first
#: format, so that any subdiv 0.1 still opens its run.
_FORMAT_WITH_NOTIONS = 1.1
_FIELDS_OF_NOTIONS = ("notions", "questions", "notions_used")


@dataclass(frozen=True)
class Planned:
    """How many instances of one cell each algorithm is to run on."""

    by_algorithm: dict[str, int]

    @property
    def instances(self) -> int:
        return max(self.by_algorithm.values(), default=0)

    @property
    def algorithms(self) -> tuple[str, ...]:
        return tuple(self.by_algorithm)

    @property
    def rows(self) -> int:
        return sum(self.by_algorithm.values())

    def __or__(self, other: "Planned") -> "Planned":
        """The rows that either of the two plans has."""
        counts = dict(self.by_algorithm)
        for name, count in other.by_algorithm.items():
            counts[name] = max(count, counts.get(name, 0))
        return Planned(counts)


@dataclass
class Manifest:
    """The content of `manifest.json`. Cells go by their ids."""

    cells: dict[str, Cell]
    planned: dict[str, Planned]
    #: The resolved config of the latest sweep.
    config: dict[str, Any]
    #: The values that each setting has had. A later sweep may add to them, but not swap them.
    settings: dict[str, list[Any]]
    metrics: list[str]
    #: For each part of the code that rows depend on, its version and digests. A part's name is
    #: such as "algorithm mms_half": see `pipeline.driver.compatibility`.
    code: dict[str, dict[str, str]]
    #: Of subdiv, Python and the packages, when the run began.
    versions: dict[str, str]
    #: The user's own functions, with their source.
    plugins: Any = None
    #: The time, arguments and versions of each sweep that added to the run.
    history: list[dict[str, Any]] = field(default_factory=list)
    #: The label of each notion that has a column beside the standard six, by its id.
    notions: dict[str, str] = field(default_factory=dict)
    #: The label of each question among the algorithms, by its id.
    questions: dict[str, str] = field(default_factory=dict)
    #: For a question or an own algorithm, by its id: the names of the notions that it demands.
    notions_used: dict[str, list[str]] = field(default_factory=dict)

    @property
    def revision(self) -> int:
        """A number that rises with every sweep that writes the manifest."""
        return self.history[-1].get("revision", len(self.history)) if self.history else 0


def write_manifest(location: Location, manifest: Manifest, name: str = MANIFEST) -> None:
    """Store a manifest, whole or not at all."""
    stored = vars(manifest) | {
        "cells": {key: _settings_of(cell) for key, cell in manifest.cells.items()},
        "planned": {key: planned.by_algorithm for key, planned in manifest.planned.items()},
    }
    version = _FORMAT_WITH_NOTIONS
    if not any(stored[key] for key in _FIELDS_OF_NOTIONS):
        version = FORMAT_VERSION
        stored = {key: value for key, value in stored.items() if key not in _FIELDS_OF_NOTIONS}
    text = json.dumps({"format_version": version, **stored}, indent=1)
    location.write(name, text.encode() + b"\n")


def read_manifest(location: Location) -> Manifest | None:
    """The run's manifest, if any. Raises `InputError` if it is damaged or of a later format."""
    if not location.exists(MANIFEST):
        return None
    stored = location.read_json(MANIFEST)
    try:
        version = stored.pop("format_version")
        if version <= _FORMAT_WITH_NOTIONS:
            return _from_json(stored)
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{location.show(MANIFEST)} is damaged, or is not the manifest of a subdiv run. "
            "Restore it from a copy, or sweep to another output="
        ) from None
    raise InputError(
        f"{location.label} has format version {version}, and this subdiv reads up to "
        f"{_FORMAT_WITH_NOTIONS}. Upgrade subdiv to open it"
    )


def _settings_of(cell: Cell) -> dict[str, Any]:
    return {setting.name: getattr(cell, setting.name) for setting in fields(cell)}


def _from_json(stored: dict[str, Any]) -> Manifest:
    cells = {key: Cell(**settings) for key, settings in stored["cells"].items()}
    planned = {key: Planned(dict(counts)) for key, counts in stored["planned"].items()}
    # An edited cell would have its rows reported under settings that did not make them.
    if any(key != cell.id for key, cell in cells.items()):
        raise ValueError("a cell does not fit its id")
    if planned.keys() != cells.keys():
        raise ValueError("the plan does not fit the cells")
    # subdiv 0.1 may have stored the tokens of a URI.
    for config in (stored["config"], *(sweep["config"] for sweep in stored["history"])):
        if "output" in config:
            config["output"] = without_secrets(config["output"])
    stored.update(cells=cells, planned=planned)
    return Manifest(**stored)
