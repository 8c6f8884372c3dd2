"""What a run's rows depend on, whether a sweep may add to them, and what the manifest then says.

All rows of a run must be those that one sweep could have computed. So the manifest has a record for
each *part* of the code behind them, under a name such as "algorithm mms_half", "distribution
uniform", "notion prop1" or "metric size". The maximin shares, the checks and the Pareto solver are
parts too. A record has these keys:

- "version" for a built-in part, as it declares it, or "function" for the digest of a user's own;
- "code": the digest of all of subdiv's code that computes rows;
- "data ...": the digest of a distribution's data files, for each set of parameters.

A sweep is refused if it changes the version, function or data of a part that stored rows depend on.
A change of "code" alone, as a new release brings, only makes `pipeline.driver.recheck` compare a
sample of rows. A part or a setting may change freely until a row has been stored with it.
"""

import hashlib
import json
import platform
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from pipeline.backends.node_check import NUMERIC_PACKAGES
from pipeline.cell import Cell
from pipeline.config.schema import AXES, Experiment
from pipeline.driver.plan import Plan
from pipeline.generate import DISTRIBUTIONS, data_digest
from pipeline.plugins import Plugin, Plugins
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

#: A sweep may swap the values of these for others, as the ids of its cells show which they have.
_FREE_AXES = ("agents", "goods", "divisible")
#: Kinds of part that have a column, and so cannot be listed again under another name.
_OF_COLUMNS = ("metric", "notion")
_PACKAGES = (*NUMERIC_PACKAGES, "pyarrow", "ray", "hydra-core")
#: The folders whose code computes rows.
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
    versions = _versions()
    plugins = plugins_in_use(experiment, plan)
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
    own = experiment.plugins
    families = set(map(family_of, plan.algorithms))
    distributions = {cell.distribution for cell in plan.cells.values()}
    notions = _notion_names(experiment, plan)
    return Plugins(
        {name: entry for name, entry in own.algorithms.items() if name in families},
        {name: entry for name, entry in own.distributions.items() if name in distributions},
        {name: own.metrics[name] for name in experiment.metrics if name in own.metrics},
        {name: entry for name, entry in own.notions.items() if name in notions},
    )


def _notions_used(plan: Plan, plugins: Plugins) -> dict[str, list[str]]:
    """The names of the notions that each question or own guarantee demands, beside the six."""
    used = {}
    for algorithm in plan.algorithms:
        own = plugins.own_algorithm(algorithm)
        question = plugins.question(algorithm)
        notions = own.guarantee.notions if own else ()
        if question:
            notions = question.all_notions
        if names := sorted({notion.name for notion in notions if not notion.is_standard}):
            used[algorithm] = names
    return used


def _notion_names(experiment: Experiment, plan: Plan) -> list[str]:
    """The names of the notions behind any of a sweep's rows."""
    used = _notions_used(plan, experiment.plugins).values()
    return [*map(family_of, experiment.notions), *(name for names in used for name in names)]


@cache
def code_digest() -> str:
    """A digest of the code that computes rows, and of the versions of the packages it uses."""
    root = Path(__file__).parents[2]
    versions = [_versions()[name] for name in ("python", *NUMERIC_PACKAGES)]
    digest = hashlib.sha256(repr(versions).encode())
    for file in sorted(file for folder in _CODE_OF_ROWS for file in (root / folder).rglob("*.py")):
        if file.stem.isidentifier() and file.is_file():  # and no editor's lock or backup
            digest.update(file.read_bytes())
    return digest.hexdigest()[:16]


def data_key(cell: Cell) -> str:
    """The key of a cell's data files in the record of its distribution."""
    return f"data {canonical_parameters(cell.naming_parameters)}"


def one_for_each_data_key(cells: Iterable[Cell]) -> list[Cell]:
    """One cell for each distribution and set of parameters, which have the same data files."""
    return list({(cell.distribution, data_key(cell)): cell for cell in cells}.values())


def parts_behind(series: Series, manifest: Manifest) -> list[str]:
    """The names of the parts that decide these rows."""
    cell = manifest.cells[series.cell]
    parts = [f"distribution {cell.distribution}"]
    if series.algorithm:
        parts += [f"algorithm {family_of(series.algorithm)}", SHARES, CHECKS]
        if cell.pareto != "skip":
            parts.append(PARETO)
        notions = (
            *map(family_of, manifest.notions),
            *manifest.notions_used.get(series.algorithm, ()),
        )
        parts += [f"notion {name}" for name in notions]
        own_metrics = (manifest.plugins or {}).get("metrics", {})
        parts += [f"metric {name}" for name in manifest.metrics if name in own_metrics]
    return parts


def change_of(part: str, stored: Manifest, plugins: Plugins) -> str | None:
    """How a part differs from the one that made the stored rows, or None if it is the same."""
    kind, _, name = part.partition(" ")
    now = _own_function(part, plugins)
    if name in (stored.plugins or {}).get(f"{kind}s", {}):
        if now is None:
            return f"{part} was a function of yours, which this sweep does not have"
        before = _own_function(part, Plugins.from_dict(stored.plugins))
        if before and now.is_same_as(before):
            return None
        if now.source.is_from_python:
            return f"your {part} has changed (its code, something that it uses, or its entry)"
        return f"your {part} has changed (in {now.source.main}, a file it imports, or its entry)"
    if now is not None:
        return f"{part} is a function of yours, but the run holds no source of it"
    record = stored.code.get(part, {})
    version = record.get("version")
    if version is None and record and "code" not in record:
        version = "1"  # a record of subdiv 0.1 may have digests of modules in place of both keys
    if version is None:
        return f"the run does not say which version of {part} made its rows"
    declared = _version_of(part)
    if version != declared and not _spares_cells(part, version, stored):
        return f"{part}: the rows are from version {version}, and this subdiv has {declared}"
    return None


def _own_function(part: str, plugins: Plugins) -> Plugin | None:
    """The user's function that is this part, if there is one."""
    kind, _, name = part.partition(" ")
    return getattr(plugins, f"{kind}s", {}).get(name)


def _spares_cells(part: str, version: str, stored: Manifest) -> bool:
    """Whether a distribution's versions since this one changed none of the run's cells."""
    kind, _, name = part.partition(" ")
    entry = DISTRIBUTIONS.get(name) if kind == "distribution" else None
    changed_in = entry.hook("changed_in") if entry else None
    if entry is None or changed_in is None:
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
    """What keeps a sweep from adding to the `kept` rows of a run.

    Only the settings, parts and data behind those rows are compared with the sweep's.
    """
    # For each part, the families of algorithms whose rows depend on it. "" is saved instances.
    users: dict[str, set[str]] = {}
    for series in kept:
        for part in parts_behind(series, stored):
            users.setdefault(part, set()).add(family_of(series.algorithm))
    cells = {series.cell: stored.cells[series.cell] for series in kept}

    yield from _swapped_settings(_settings_with_rows(stored, cells.values()), wanted.settings)
    if CHECKS in users:  # as it is for every row of results
        yield from _changed_columns(stored, wanted, _replaceable(users[CHECKS]))
    for part, record in wanted.code.items():
        change = change_of(part, stored, plugins) if part in users else None
        if change:
            yield Difference(change, _remedy(part, record), _replaceable(users[part]))
    for cell in one_for_each_data_key(cells.values()):
        before, now = data_digest_in(stored, cell), data_digest_in(wanted, cell)
        if before and now and before != now:  # with no digest, `recheck` compares every instance
            yield changed_data(cell)
    for key, cell in wanted.cells.items():
        if not cells.get(key, cell).is_same_as(cell):
            yield Difference(f"another cell has the id {key}", "change a value of that cell")


def data_digest_in(manifest: Manifest, cell: Cell) -> str | None:
    """The digest that a manifest has of a cell's data files, if any."""
    return manifest.code.get(f"distribution {cell.distribution}", {}).get(data_key(cell))


def _changed_columns(
    stored: Manifest, wanted: Manifest, replaceable: tuple[str, ...]
) -> Iterator[Difference]:
    for key in ("notions", "metrics"):
        old, new = list(getattr(stored, key)), list(getattr(wanted, key))
        if sorted(old) != sorted(new):
            yield Difference(
                f"{key} was {_shown(old)} and is now {_shown(new)}; "
                "all rows of a run have the same columns",
                f"keep the columns: '{key}={_shown(old)}'",
                replaceable,
            )


def changed_data(cell: Cell) -> Difference:
    """The difference that edited instance files make."""
    return Difference(f"the data in {cell.parameters['path']} has changed", "restore the old data")


def refuse(found: Iterable[Difference], label: str, replacing: Iterable[str] = ()) -> None:
    """Raise an `InputError` that names the differences, if any, and what to do about them."""
    found = list(dict.fromkeys(found))
    if not found:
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
    cell_ids = {series.cell for series in kept}
    cells = {key: cell for key, cell in stored.cells.items() if key in cell_ids}
    algorithms = {series.algorithm for series in kept if series.algorithm}

    settings = _settings_with_rows(stored, cells.values())
    for key, values in wanted.settings.items():
        settings[key] = _union(settings.get(key, []), values)
    # If there are rows, the columns keep their order. They take the labels of this sweep.
    with_columns = stored if algorithms else wanted
    questions = {key: label for key, label in stored.questions.items() if key in algorithms}
    used = {key: names for key, names in stored.notions_used.items() if key in algorithms}
    earlier_sweeps = stored.history if has_past else []
    return Manifest(
        cells=cells | wanted.cells,
        planned=_merged_plans(stored, wanted, kept),
        config=wanted.config,
        settings=settings,
        metrics=with_columns.metrics,
        code=_merged_records(stored, wanted),
        versions=stored.versions if cells else wanted.versions,
        plugins=_merged_plugins(stored, wanted),
        history=[*earlier_sweeps, wanted.history[-1] | {"revision": stored.revision + 1}],
        notions={key: wanted.notions[key] for key in with_columns.notions},
        questions=questions | wanted.questions,
        notions_used=used | wanted.notions_used,
    )


def _merged_plans(stored: Manifest, wanted: Manifest, kept: Coverage) -> dict[str, Planned]:
    """This sweep's plan, beside the earlier plans of the cells and algorithms that have rows."""
    with_rows = {(series.cell, series.algorithm) for series in kept}
    cell_ids = {cell for cell, _ in with_rows}
    counts: dict[str, dict[str, int]] = {key: {} for key in stored.cells if key in cell_ids}
    for key, of_cell in counts.items():
        for name, count in stored.planned[key].by_algorithm.items():
            if (key, name) in with_rows:
                of_cell[name] = count
    for key, planned in wanted.planned.items():
        for name, count in planned.by_algorithm.items():
            # A lower `instances` lowers the plan, but not below what is stored.
            counts.setdefault(key, {})[name] = max(count, kept.end(Series(RESULTS, key, name)))
    return {key: Planned(of_cell) for key, of_cell in counts.items()}


def _merged_records(stored: Manifest, wanted: Manifest) -> dict[str, dict[str, str]]:
    """This sweep's records in place of the stored ones, but with the digests of earlier data."""
    records = dict(stored.code)
    for part, record in wanted.code.items():
        data = {key: old for key, old in records.get(part, {}).items() if key.startswith("data ")}
        records[part] = data | record
    return records


def _merged_plugins(stored: Manifest, wanted: Manifest) -> dict[str, Any]:
    """This sweep's own functions, and the stored ones whose names it does not use."""
    plugins = {}
    for kinds, entries in wanted.plugins.items():
        kind = kinds.removesuffix("s")
        earlier = (stored.plugins or {}).get(kinds, {})
        unused = {name: old for name, old in earlier.items() if f"{kind} {name}" not in wanted.code}
        plugins[kinds] = unused | entries
    return plugins


def _records(experiment: Experiment, plan: Plan, plugins: Plugins) -> dict[str, dict[str, str]]:
    """The record of each part behind a plan's rows."""
    cells = plan.cells.values()
    parts = [SHARES, CHECKS]
    if any(cell.pareto != "skip" for cell in cells):
        parts.append(PARETO)
    parts += [f"algorithm {family_of(name)}" for name in plan.algorithms]
    parts += [f"distribution {cell.distribution}" for cell in cells]
    parts += [f"notion {name}" for name in _notion_names(experiment, plan)]
    parts += [f"metric {name}" for name in plugins.metrics]
    records = {}
    for part in dict.fromkeys(parts):
        own = _own_function(part, plugins)
        identity = {"function": own.code_hash} if own else {"version": _version_of(part)}
        records[part] = identity | {"code": code_digest()}
    for cell in one_for_each_data_key(cells):
        digest = "" if cell.distribution in plugins.distributions else data_digest(cell)
        if digest:
            records[f"distribution {cell.distribution}"][data_key(cell)] = digest
    return records


def _version_of(part: str) -> str:
    """The version that a built-in part declares, or "none" if there is no such part."""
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
    """What the user can do about a changed part, other than `replace`."""
    if "function" not in record:
        return "go on with the subdiv that wrote the run"
    kind, _, name = part.partition(" ")
    remedy = "restore the old code, which manifest.json holds"
    if kind not in _OF_COLUMNS:
        remedy += f", or list the new code under another name than {name}"
    return remedy


def _replaceable(algorithms: set[str]) -> tuple[str, ...]:
    """The algorithms to name in `replace` so that no row depends on a part any more.

    There are none if saved instances depend on it, as those belong to no algorithm.
    """
    return () if "" in algorithms else tuple(sorted(algorithms))


def _settings(experiment: Experiment, plan: Plan) -> dict[str, list[Any]]:
    """The values of each setting that `_swapped_settings` compares, distribution parameters too."""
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


def _settings_with_rows(stored: Manifest, cells: Iterable[Cell]) -> dict[str, list[Any]]:
    """The stored settings, but for the parameters of distributions that none of `cells` has."""
    distributions = {cell.distribution for cell in cells}
    if not distributions:
        return {}
    return {
        key: values
        for key, values in stored.settings.items()
        if " of " not in key or key.partition(" of ")[2] in distributions
    }


def _swapped_settings(old: dict[str, list[Any]], new: dict[str, list[Any]]) -> Iterator[Difference]:
    """A difference for each setting that both loses a value and gains one.

    Such a sweep would only add cells. But its user most likely expects the new rows to take the
    place of the old ones, and would then read a mixture of both.
    """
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
    """Some values as the command line would sweep them."""
    return ",".join(map(_shown, values))


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{_sweep(list(value))}]"
    return value if isinstance(value, str) else json.dumps(value)
