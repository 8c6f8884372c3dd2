"""What a run's rows depend on, whether a sweep may add to them, and what the manifest then says.

A manifest has a record for each part: an algorithm, a question, a distribution, a notion, a
metric, the shares, the checks or the Pareto solver. A built-in part is known by its declared
version, and a user's function by its stored source. Any other change of code only makes
`pipeline.driver.recheck` compare rows.
"""

import hashlib
import json
import platform
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pipeline.cell import Cell
from pipeline.config.schema import AXES, Experiment
from pipeline.driver.plan import Plan
from pipeline.generate import DISTRIBUTIONS, data_digest
from pipeline.plugins import Plugins
from pipeline.store import Run
from pipeline.store.inventory import Coverage
from pipeline.store.manifest import Manifest, Planned
from pipeline.store.replacement import family_of
from pipeline.store.schema import canonical_parameters
from pipeline.store.shards import RESULTS, Series
from subdiv._version import __version__
from subdiv.engine.registry import ALGORITHMS, QUESTIONS_VERSION
from subdiv.engine.versions import CHECKS, PARETO, PART_VERSIONS, SHARES
from subdiv.errors import InputError
from subdiv.notions.versions import NOTION_VERSIONS
from subdiv.questions.question import names_questions

#: Which of these a run lists may change freely, as its cells are named by them.
_FREE_AXES = ("agents", "goods", "divisible")
#: Parts that may have a column, and so cannot stand beside their old selves under another name.
_OF_COLUMNS = ("metric", "notion")
_NUMERIC_PACKAGES = ("numpy", "numba", "highspy", "z3-solver")
_PACKAGES = (*_NUMERIC_PACKAGES, "pyarrow", "ray", "hydra-core")
_CODE_OF_ROWS = ("subdiv", "pipeline/generate", "pipeline/plugins", "pipeline/worker")


@dataclass(frozen=True)
class Difference:
    """A reason to refuse a sweep."""

    what: str
    #: What the user can do about it, other than `replace`.
    remedy: str
    #: Replacing the rows of these algorithms would settle it.
    algorithms: tuple[str, ...] = ()


def manifest_of(experiment: Experiment, asked: Plan, plan: Plan) -> Manifest:
    """The manifest that a run would have if this sweep were its first.

    `plan` is what was `asked`, plus any other rows that the sweep replaces.
    """
    versions, plugins = _versions(), plugins_in_use(experiment, plan)
    questions = filter(None, map(plugins.question, plan.algorithms))
    started = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
    return Manifest(
        cells=plan.cells,
        planned=plan.planned,
        config=experiment.resolved,
        settings=_settings(experiment, asked),
        metrics=list(experiment.metrics),
        code=_records(experiment, plan, plugins),
        versions=versions,
        plugins=plugins.to_dict(),
        history=[{"started": started, "config": experiment.resolved, "versions": versions}],
        notions={key: plugins.notion(key).label for key in experiment.notions},
        questions={question.id: question.label for question in questions},
        notions_used=_notions_used(plan, plugins),
    )


def plugins_in_use(experiment: Experiment, plan: Plan) -> Plugins:
    """The user's functions that this plan calls."""
    own, families = experiment.plugins, set(map(family_of, plan.algorithms))
    distributions = {cell.distribution for cell in plan.cells.values()}
    notions = _notion_names(experiment, plan)
    return Plugins(
        {name: entry for name, entry in own.algorithms.items() if name in families},
        {name: entry for name, entry in own.distributions.items() if name in distributions},
        {name: own.metrics[name] for name in experiment.metrics if name in own.metrics},
        {name: entry for name, entry in own.notions.items() if name in notions},
    )


def _notions_used(plan: Plan, plugins: Plugins) -> dict[str, list[str]]:
    """What each question and each own guarantee demands, beside the standard checks."""
    used = {}
    for algorithm in plan.algorithms:
        own, question = plugins.own_algorithm(algorithm), plugins.question(algorithm)
        notions = own.guarantee.notions if own else ()
        if question:
            notions = question.all_notions
        if names := sorted({notion.name for notion in notions if not notion.is_standard}):
            used[algorithm] = names
    return used


def _notion_names(experiment: Experiment, plan: Plan) -> list[str]:
    """Of the notions behind any of a sweep's rows."""
    used = _notions_used(plan, experiment.plugins).values()
    return [*map(family_of, experiment.notions), *(name for names in used for name in names)]


@cache
def code_digest() -> str:
    """Changes with any edit of the code that computes rows, and with the packages that it uses."""
    root, versions = Path(__file__).parents[2], _versions()
    digest = hashlib.sha256(repr([versions[n] for n in ("python", *_NUMERIC_PACKAGES)]).encode())
    for file in sorted(file for folder in _CODE_OF_ROWS for file in (root / folder).rglob("*.py")):
        if file.stem.isidentifier() and file.is_file():  # and no editor's lock or backup
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def data_key(cell: Cell) -> str:
    """The key of a cell's data files in the record of its distribution."""
    return f"data {canonical_parameters(cell.naming_parameters)}"


def parts_behind(series: Series, manifest: Manifest) -> list[str]:
    """The parts that decide these rows."""
    cell = manifest.cells[series.cell]
    parts = [f"distribution {cell.distribution}"]
    if series.algorithm:
        parts += [f"algorithm {family_of(series.algorithm)}", SHARES, CHECKS]
        parts += [PARETO] * (cell.pareto != "skip")
        notions = (
            *map(family_of, manifest.notions),
            *manifest.notions_used.get(series.algorithm, ()),
        )
        parts += [f"notion {name}" for name in notions]
        own_metrics = (manifest.plugins or {}).get("metrics", {})
        parts += [f"metric {name}" for name in manifest.metrics if name in own_metrics]
    return parts


def change_of(part: str, stored: Manifest, plugins: Plugins) -> str | None:
    """How a part differs from the one that made the stored rows. None only if it is the same."""
    kind, _, name = part.partition(" ")
    now = getattr(plugins, f"{kind}s", {}).get(name)
    if name in (stored.plugins or {}).get(f"{kind}s", {}):
        if now is None:
            return f"{part} was a function of yours, which this sweep does not have"
        before = getattr(Plugins.from_dict(stored.plugins), f"{kind}s")[name]
        if now.is_same_as(before):
            return None
        if now.source.is_from_python:
            return f"your {part} has changed (its code, something that it uses, or its entry)"
        return f"your {part} has changed (in {now.source.main}, a file it imports, or its entry)"
    if now is not None:
        return f"{part} is a function of yours, but the run holds no source of it"
    record = stored.code.get(part, {})
    # The first release recorded digests of modules. Its behaviour is what version 1 stands for.
    version = record.get("version", "1" if record and "code" not in record else None)
    if version is None:
        return f"the run does not say which version of {part} made its rows"
    if version != (declared := _version_of(part)) and not _spares_cells(part, version, stored):
        return f"{part}: the rows are from version {version}, and this subdiv has {declared}"
    return None


def _spares_cells(part: str, version: str, stored: Manifest) -> bool:
    """Whether a distribution's versions since this one changed none of the run's cells."""
    kind, _, name = part.partition(" ")
    entry = DISTRIBUTIONS.get(name) if kind == "distribution" else None
    if entry is None or not (changed_in := entry.hook("changed_in")):
        return False
    plugins = Plugins.from_dict(stored.plugins or {})
    cells = [cell for cell in stored.cells.values() if cell.distribution == name]
    oldest = max((changed_in(cell, plugins) for cell in cells), default=1)
    return version in map(str, range(oldest, entry.version))


def is_outdated(family: str, run: Run, experiment: Experiment) -> bool:
    """Whether anything behind an algorithm's stored rows has changed, subdiv's code included."""
    stored = run.manifest
    series = (each for each in run.inventory.coverage if family_of(each.algorithm) == family)
    parts = {f"algorithm {family}"}.union(*(parts_behind(each, stored) for each in series))
    return (
        sorted(stored.metrics) != sorted(experiment.metrics)
        or sorted(stored.notions) != sorted(experiment.notions)
        or stored.code.get(f"algorithm {family}", {}).get("code") != code_digest()
        or any(change_of(part, stored, experiment.plugins) for part in parts)
    )


def differences(
    stored: Manifest, wanted: Manifest, kept: Coverage, plugins: Plugins
) -> Iterator[Difference]:
    """What keeps a sweep from adding to the `kept` rows. Whatever has no row binds nothing."""
    users: dict[str, set[str]] = {}
    for series in kept:
        for part in parts_behind(series, stored):
            users.setdefault(part, set()).add(family_of(series.algorithm))
    cells = {series.cell: stored.cells[series.cell] for series in kept}
    yield from _replaced_settings(_binding_settings(stored, cells.values()), wanted.settings)
    for key in "notions", "metrics":
        old, new = (list(getattr(manifest, key)) for manifest in (stored, wanted))
        if CHECKS in users and sorted(old) != sorted(new):
            yield Difference(
                f"{key} was {_shown(old)} and is now {_shown(new)}; "
                "all rows of a run have the same columns",
                f"keep the columns: '{key}={_shown(old)}'",
                _replaceable(users[CHECKS]),
            )
    for part, record in wanted.code.items():
        if part in users and (change := change_of(part, stored, plugins)):
            yield Difference(change, _remedy(part, record), _replaceable(users[part]))
    for cell in {(cell.distribution, data_key(cell)): cell for cell in cells.values()}.values():
        part = f"distribution {cell.distribution}"
        before, now = (each.code.get(part, {}).get(data_key(cell)) for each in (stored, wanted))
        if before and now and before != now:  # with no digest, `recheck` compares every instance
            yield changed_data(cell)
    for key, cell in wanted.cells.items():
        if not cells.get(key, cell).is_same_as(cell):
            yield Difference(f"another cell has the id {key}", "change a value of that cell")


def changed_data(cell: Cell) -> Difference:
    """The difference that edited instance files make."""
    return Difference(f"the data in {cell.parameters['path']} has changed", "restore the old data")


def refuse(found: Iterable[Difference], label: str, replacing: Iterable[str] = ()) -> None:
    """Raise an `InputError` that names the differences, if any, and what to do about them."""
    if not (found := list(dict.fromkeys(found))):
        return
    remedies = ["write to a new folder: add output=ANOTHER_FOLDER"]
    if names := [name for each in found for name in each.algorithms]:
        listed = ",".join(sorted({*names, *replacing}))
        remedies.insert(0, f"set the old rows aside and recompute them: add 'replace=[{listed}]'")
    remedies += [*dict.fromkeys(each.remedy for each in found), f"start over: delete {label}"]
    lines = [f"{label} holds rows that this sweep would not match:"]
    lines += [f"  - {each.what}" for each in found]
    lines += ["Nothing was changed. You can:", *(f"  - {remedy}" for remedy in remedies)]
    raise InputError("\n".join(lines))


def merged(stored: Manifest, wanted: Manifest, kept: Coverage, has_past: bool) -> Manifest:
    """The manifest of a run that holds the `kept` rows and gains the `wanted` ones.

    Without `has_past`, no earlier sweep has stored a row, and none is listed in the history.
    """
    with_rows = {(series.cell, series.algorithm) for series in kept}
    cell_ids = {cell for cell, _ in with_rows}
    cells = {key: cell for key, cell in stored.cells.items() if key in cell_ids}
    counts = {
        key: {a: n for a, n in stored.planned[key].by_algorithm.items() if (key, a) in with_rows}
        for key in cells
    }
    for key, planned in wanted.planned.items():
        # A lower `instances` lowers the plan, but not below what is stored.
        for name, count in planned.by_algorithm.items():
            counts.setdefault(key, {})[name] = max(count, kept.end(Series(RESULTS, key, name)))
    settings = _binding_settings(stored, cells.values())
    settings |= {key: _union(settings.get(key, []), new) for key, new in wanted.settings.items()}
    code = dict(stored.code)
    for part, record in wanted.code.items():
        data = {key: old for key, old in code.get(part, {}).items() if key.startswith("data ")}
        code[part] = data | record
    plugins = {
        kind: {
            name: entry
            for name, entry in (stored.plugins or {}).get(kind, {}).items()
            if f"{kind[:-1]} {name}" not in wanted.code
        }
        | entries
        for kind, entries in wanted.plugins.items()
    }
    algorithms = {name for _, name in with_rows if name}
    # The columns keep their order, and take the labels of this sweep.
    notions = {key: wanted.notions[key] for key in (stored if algorithms else wanted).notions}
    questions = {key: label for key, label in stored.questions.items() if key in algorithms}
    used = {key: names for key, names in stored.notions_used.items() if key in algorithms}
    this_sweep = wanted.history[-1] | {"revision": stored.revision + 1}
    return replace(
        wanted,
        cells=cells | wanted.cells,
        planned={key: Planned(by_algorithm) for key, by_algorithm in counts.items()},
        settings=settings,
        metrics=stored.metrics if algorithms else wanted.metrics,
        code=code,
        versions=stored.versions if cells else wanted.versions,
        plugins=plugins,
        history=[*(stored.history if has_past else ()), this_sweep],
        notions=notions,
        questions=questions | wanted.questions,
        notions_used=used | wanted.notions_used,
    )


def _records(experiment: Experiment, plan: Plan, plugins: Plugins) -> dict[str, dict[str, str]]:
    cells = plan.cells.values()
    parts = [SHARES, CHECKS, *[PARETO] * any(cell.pareto != "skip" for cell in cells)]
    parts += [f"algorithm {family_of(name)}" for name in plan.algorithms]
    parts += [f"distribution {cell.distribution}" for cell in cells]
    parts += [f"notion {name}" for name in _notion_names(experiment, plan)]
    parts += [f"metric {name}" for name in plugins.metrics]
    records = {}
    for part in dict.fromkeys(parts):
        kind, _, name = part.partition(" ")
        own = getattr(plugins, f"{kind}s", {}).get(name)
        identity = {"function": own.code_hash} if own else {"version": _version_of(part)}
        records[part] = identity | {"code": code_digest()}
    for cell in {(cell.distribution, data_key(cell)): cell for cell in cells}.values():
        if cell.distribution not in plugins.distributions and (digest := data_digest(cell)):
            records[f"distribution {cell.distribution}"][data_key(cell)] = digest
    return records


def _version_of(part: str) -> str:
    if part in PART_VERSIONS:
        return str(PART_VERSIONS[part])
    kind, _, name = part.partition(" ")
    if kind == "notion":
        return str(NOTION_VERSIONS.get(name, "none"))
    if kind == "algorithm" and names_questions(name):
        return str(QUESTIONS_VERSION)
    entry = ALGORITHMS.get(name) if kind == "algorithm" else DISTRIBUTIONS.get(name)
    return str(entry.version) if entry else "none"


def _versions() -> dict[str, str]:
    packages = {name: _package_version(name) for name in _PACKAGES}
    return {"subdiv": __version__, "python": platform.python_version(), **packages}


_package_version = cache(metadata.version)


def _remedy(part: str, record: dict[str, str]) -> str:
    if "function" not in record:
        return "go on with the subdiv that wrote the run"
    kind, _, name = part.partition(" ")
    renaming = f", or list the new code under another name than {name}" * (kind not in _OF_COLUMNS)
    return f"restore the old code, which manifest.json holds{renaming}"


def _replaceable(algorithms: set[str]) -> tuple[str, ...]:
    """Saved instances belong to no algorithm, so no replacement is rid of them."""
    return () if "" in algorithms else tuple(sorted(algorithms))


def _settings(experiment: Experiment, plan: Plan) -> dict[str, list[Any]]:
    found: dict[str, dict[str, Any]] = {}
    for block in experiment.blocks:
        for key in AXES:
            if key not in _FREE_AXES:
                found.setdefault(key, {}).update((repr(value), value) for value in block.axes[key])
    for cell in plan.cells.values():
        for name, value in cell.naming_parameters.items():
            key = f"distribution.{name} of {cell.distribution}"
            found.setdefault(key, {})[repr(value)] = value
    return {key: list(values.values()) for key, values in found.items()}


def _binding_settings(stored: Manifest, cells: Iterable[Cell]) -> dict[str, list[Any]]:
    distributions = {cell.distribution for cell in cells}
    return {
        key: values
        for key, values in stored.settings.items()
        if distributions and (" of " not in key or key.partition(" of ")[2] in distributions)
    }


def _replaced_settings(
    old: dict[str, list[Any]], new: dict[str, list[Any]]
) -> Iterator[Difference]:
    for key, values in new.items():
        before = old.get(key, [])
        both = _union(before, values)
        if len(both) > max(len(before), len(values)):
            yield Difference(
                f"{key} was {_sweep(before)} and is now {_sweep(values)}",
                f"keep both, as separate cells: {key.partition(' of ')[0]}={_sweep(both)}",
            )


def _union(first: list[Any], second: list[Any]) -> list[Any]:
    return list({json.dumps(value, sort_keys=True): value for value in first + second}.values())


def _sweep(values: list[Any]) -> str:
    return ",".join(map(_shown, values))


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{_sweep(list(value))}]"
    return value if isinstance(value, str) else json.dumps(value)
