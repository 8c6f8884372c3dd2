"""Layer the defaults, an experiment, its blocks and the overrides; then check the result."""

import contextlib
import copy
import dataclasses
import os
import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.backends import ClusterConfig
from pipeline.config.blocks import (
    read_block,
    read_metrics,
    read_notion_ids,
    read_replace,
    read_single,
    require_used_parameters,
)
from pipeline.config.files import (
    ExperimentFile,
    Folders,
    compose,
    encoding_note,
    interpolate,
    locate_experiment,
    read_file,
    reference_for_config_name,
)
from pipeline.config.overrides import (
    dotted,
    is_for_hydra,
    is_glob,
    parse_value,
    read_python_values,
    read_words,
    require_keys,
)
from pipeline.config.schema import (
    BLOCK_KEYS,
    KEYS,
    MAX_CELLS,
    OPTIONS,
    Block,
    Experiment,
    Options,
)
from pipeline.plugins import BUILT_IN_METRICS, Plugins, load_plugins, with_stored_functions
from pipeline.store.faults import without_secrets
from pipeline.store.location import Location
from pipeline.store.manifest import CONFIG, MANIFEST, REPORT_KEYS, read_manifest
from subdiv.errors import InputError
from subdiv.text.phrases import counted, some_of, unknown

_Config = dict[str, Any]
#: The keys whose entries take parameters, written as dotted keys.
_WITH_PARAMETERS = ("distribution", "algorithms")


def load_experiment(
    words: Sequence[str], config_dir: str | None = None, config_name: str | None = None
) -> Experiment:
    """Read the experiment that a command line asks for.

    Parameters
    ----------
    words : sequence of str
        The overrides, such as ``agents=2,3``.
    config_dir : str, optional
        The user's own config folder.
    config_name : str, optional
        Hydra's ``--config-name``: a file at the top of that folder, or an experiment's name.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> load_experiment(["agents=2,3", "goods=3*agents"]).blocks[0].sizes
    ((2, 6), (3, 9))
    """
    with _hiding_secrets():
        overrides = read_words(words)
        if reference := config_name and reference_for_config_name(config_name, config_dir):
            if "experiment" in overrides:
                raise InputError("--config-name and experiment= both name the experiment: give one")
            overrides["experiment"] = reference
        return _load(overrides, config_dir)


def experiment_from_keys(
    keys: Mapping[str, Any], config_dir: str | os.PathLike[str] | None = None
) -> Experiment:
    """Read an experiment from Python values, which override its file as the command line does.

    Parameters
    ----------
    keys : mapping
        Config keys, dotted ones too. Any iterable is a sweep, and text is read as in a file.
        Blocks under ``grids`` override the keys beside them.
    config_dir : path, optional
        The user's own config folder. It may also be given among the keys.

    Returns
    -------
    Experiment

    Examples
    --------
    >>> experiment_from_keys({"agents": range(2, 4), "goods": 6}).blocks[0].sizes
    ((2, 6), (3, 6))
    """
    keys = dict(keys)
    folder = keys.pop("config_dir", None) or config_dir
    with _hiding_secrets():
        return _load(read_python_values(keys), os.fspath(folder) if folder else None)


def resolved_anew(experiment: Experiment) -> Experiment:
    """An experiment whose blocks or options were changed, with the config that now repeats it."""
    shared = dict.fromkeys(REPORT_KEYS) | experiment.resolved
    return dataclasses.replace(experiment, resolved=_resolved(experiment, shared))


@contextlib.contextmanager
def _hiding_secrets() -> Iterator[None]:
    """A refusal may quote a value, and that may be a URI with a token."""
    try:
        yield
    except InputError as error:
        raise InputError(without_secrets(str(error))) from None


def _load(overrides: _Config, config_dir: str | None) -> Experiment:
    files = _experiment_files(overrides.pop("experiment", None) or "default", config_dir)
    notes = [note for file in files for note in (file.note, encoding_note(file.path)) if note]
    configs = [_layered(file, overrides) for file in files]
    name = "+".join(config["experiment"] for config in configs)
    for config in configs:
        notes += _settle_output(config, overrides, f"outputs/{name}")
    shared = _shared_settings(configs)
    plugins = load_plugins(shared["plugins"], Path.cwd())
    blocks = [
        block
        for file, config in zip(files, configs, strict=True)
        for block in _blocks(config, overrides, file.folders, plugins)
    ]
    for key in _WITH_PARAMETERS:
        require_used_parameters(overrides, key, blocks)
    if (count := sum(block.cell_count for block in blocks)) > MAX_CELLS:
        raise InputError(
            f"the sweep has {count:,} cells, past the limit of {MAX_CELLS:,}. "
            "Sweep fewer values; for more samples, raise instances and not the number of seeds"
        )
    metrics = list(plugins.metrics) if shared["metrics"] is None else shared["metrics"]
    experiment = Experiment(
        name=name,
        blocks=tuple(blocks),
        metrics=read_metrics(metrics, dict.fromkeys([*plugins.metrics, *BUILT_IN_METRICS])),
        plugins=plugins,
        cluster=_cluster(shared, files[0].folders),
        options=_options(shared, plugins),
        resolved={},
        notes=list(dict.fromkeys(map(without_secrets, notes))),
        output_varies=any("${" in config["output_as_written"] for config in configs),
        notions=read_notion_ids(shared, overrides, plugins),
    )
    if experiment.cluster.mode == "local":
        _require_room(experiment.options.workers)
    return dataclasses.replace(experiment, resolved=_resolved(experiment, shared))


def _experiment_files(chosen: Any, config_dir: str | None) -> list[ExperimentFile]:
    if is_glob(chosen):
        folders = locate_experiment("default", config_dir).folders
        chosen = parse_value("experiment", chosen, folders.options("experiment"))
    if not isinstance(chosen, list):
        chosen = [chosen] if os.path.isfile(str(chosen)) else str(chosen).split(",")
    return [locate_experiment(each, config_dir) for each in dict.fromkeys(map(str, chosen))]


def _layered(file: ExperimentFile, overrides: _Config) -> _Config:
    """One experiment under the overrides, with Hydra's own settings apart, under `hydra`."""
    config = compose(file)
    require_keys([key for key in config if not is_for_hydra(key)], KEYS, f"key in {file.path}")
    if isinstance(name := config.get("experiment") or file.path.stem, dict | list):
        raise InputError(
            f"in {file.path}, `experiment` must be this experiment's name. "
            "To build on another, write `defaults: [NAME]`"
        )
    config["experiment"] = str(name)
    if file.path.name == CONFIG and file.path.with_name(MANIFEST).is_file():
        # The stored output is stale once the run is moved, or seen from another folder.
        folder = file.path.parent
        is_below = folder.is_relative_to(Path.cwd())
        config["output"] = str(folder.relative_to(Path.cwd()) if is_below else folder)
        if config["plugins"] and (manifest := read_manifest(Location(folder))):
            stored = Plugins.from_dict(manifest.plugins or {})
            config["plugins"] = with_stored_functions(config["plugins"], stored)
    if "cluster" in overrides:
        config = {key: value for key, value in config.items() if not key.startswith("cluster.")}
    config |= overrides
    for_hydra = {key: config.pop(key) for key in list(config) if is_for_hydra(key)}
    written = str(config["output"] or config["experiment"])
    config = interpolate(config) | {"hydra": for_hydra, "output_as_written": written}
    return config | {"plugins": _plugins(config, file)}


def _settle_output(config: _Config, overrides: _Config, usual: str) -> Iterator[str]:
    """Set `output`, for which Hydra's folder or else the `usual` one may stand. Yields notes."""
    for_hydra = config.pop("hydra")
    if key := _key_of_hydras_folder(for_hydra, config, overrides):
        written = str(for_hydra.pop(key))
        folder = str(interpolate(config | {"output": written})["output"])
        # The first release ignored this key in a file, and its runs must still resume.
        if key not in overrides and _holds_run(usual) and not _holds_run(folder):
            yield f"{key} is ignored, as {usual} holds a run already. To leave it, set `output`."
        else:
            config |= {"output": folder, "output_as_written": written}
            yield f"{key} is taken as the key `output`."
    if for_hydra:
        yield (
            f"Ignored, as Hydra only composes the config: {some_of(for_hydra)}. "
            "The keys `output`, `workers` and `cluster` say where a sweep writes and runs."
        )
    config["output"] = config["output"] or usual
    if "${now:" in config["output_as_written"]:
        yield f"The output is named after the time. To resume it, give output={config['output']}"


def _key_of_hydras_folder(for_hydra: _Config, config: _Config, overrides: _Config) -> str | None:
    for key in sorted(("hydra.run.dir", "hydra.sweep.dir"), key=lambda key: key not in overrides):
        folder = str(for_hydra.get(key) or ".")
        # "." is how people tell Hydra to make no folder, and there is no Hydra job to refer to.
        is_usable = os.path.normpath(folder) != "." and "${hydra" not in folder
        if is_usable and "output" not in overrides and (key in overrides or not config["output"]):
            return key
    return None


def _holds_run(folder: str) -> bool:
    return Location(folder).exists(MANIFEST)


def _shared_settings(configs: list[_Config]) -> _Config:
    """Experiments that are swept together make one run, so they must agree on how to run."""
    shared: _Config = {key: {} for key in ("plugins", *REPORT_KEYS)}

    def agree(merged: _Config, entries: _Config, prefix: str = "") -> None:
        for key, value in entries.items():
            if merged.setdefault(key, value) != value:
                advice = "" if prefix else ": set it on the command line"
                raise InputError(f"the experiments disagree on {prefix}{key}{advice}")

    for config in configs:
        heads = (*OPTIONS, "notions", "metrics", "cluster")
        agree(shared, {key: v for key, v in config.items() if key.partition(".")[0] in heads})
        for kind, entries in config["plugins"].items():
            if entries:
                agree(shared["plugins"].setdefault(kind, {}), entries, f"plugins.{kind}.")
        for key in REPORT_KEYS:
            if not isinstance(config[key], dict | None):
                raise InputError(f"{key} must be a mapping by name, not {config[key]!r}")
            agree(shared[key], config[key] or {}, f"{key}.")
    return shared


def _blocks(config: _Config, overrides: _Config, folders: Folders, plugins: Plugins) -> list[Block]:
    entries = [{}] if config["grids"] is None else config["grids"]
    if not entries or not isinstance(entries, list) or not all(type(e) is dict for e in entries):
        raise InputError("grids must be a list of blocks, each with keys such as agents and goods")
    # The overrides are in `config` already, with their interpolations filled in.
    on_top = {} if "grids" in overrides else {k: config[k] for k in overrides if k in config}
    blocks = []
    for entry in entries:
        require_keys(entry, BLOCK_KEYS, "key in grids")
        blocks.append(read_block(config | entry, on_top, folders, plugins))
    of_file = {key: value for key, value in config.items() if key not in overrides}
    for key in _WITH_PARAMETERS:
        # Once the overrides pick the entries, the file's parameters apply only where they fit.
        if key not in on_top:
            for entry, block in zip(entries, blocks, strict=True):
                require_used_parameters(entry, key, [block])
            require_used_parameters(of_file, key, blocks)
    return blocks


def _options(config: _Config, plugins: Plugins) -> Options:
    singles = {k: read_single(k, config[k], kind) for k, kind in OPTIONS.items() if k != "replace"}
    return Options(**singles, replace=read_replace(config["replace"], plugins))


def _require_room(workers: int | None) -> None:
    """Ray starts a process for each local worker, so a mistyped number can stall the machine."""
    cores = os.cpu_count() or 1
    if (workers or 0) > (most := max(4 * cores, 16)):
        raise InputError(
            f"workers must be at most {most} on this machine of {counted(cores, 'core')}, not "
            f"{workers}. workers=null uses every core, and cluster=existing other machines"
        )


def _cluster(config: _Config, folders: Folders) -> ClusterConfig:
    chosen = config.get("cluster") or "local"
    if not isinstance(chosen, dict):
        file = folders.find("cluster", read_single("cluster", chosen, str))
        if file is None:
            raise unknown("cluster", chosen, folders.options("cluster"))
        chosen = interpolate(read_file(file))
    given = chosen | dotted(config, "cluster")
    kinds = typing.get_type_hints(ClusterConfig)
    for key in given:
        if key not in kinds:
            raise unknown("key of cluster", key, kinds)
    return ClusterConfig(**{k: read_single(f"cluster.{k}", v, kinds[k]) for k, v in given.items()})


def _plugins(config: _Config, file: ExperimentFile) -> _Config:
    """The `plugins` key with each `plugins.…` key set in it, and its paths made absolute."""
    root = {"plugins": copy.deepcopy(config["plugins"])}
    for key, value in dotted(config, "plugins").items():
        *parents, last = ["plugins", *key.split(".")]
        node = root
        for parent in parents:
            if not isinstance(below := node.get(parent), dict):
                node[parent] = {"function": below} if isinstance(below, str) else {}
            node = node[parent]
        node[last] = value
    plugins = root["plugins"] or {}
    if not isinstance(plugins, dict) or not all(
        isinstance(e, dict | None) for e in plugins.values()
    ):
        raise InputError("plugins must look like {algorithms: {NAME: 'file.py:function'}}")
    return {
        kind: {name: _anchored(entry, file) for name, entry in (entries or {}).items()}
        for kind, entries in plugins.items()
    }


def _anchored(entry: Any, file: ExperimentFile) -> Any:
    """A relative path starts from the config folder, the experiment's or the working one."""
    entry = {"function": entry} if isinstance(entry, str) else entry
    if not isinstance(entry, dict) or ":" not in str(entry.get("function")):
        return entry
    if isinstance(entry.get("agents"), str):
        entry = entry | {"agents": read_single("a plug-in's agents", entry["agents"], int | None)}
    path, _, function = str(entry["function"]).rpartition(":")
    bases = [file.folders.own or Path.cwd(), file.path.parent, Path.cwd()]
    places = list(dict.fromkeys((base / os.path.expanduser(path)).resolve() for base in bases))
    found = [place for place in places if place.is_file()]
    if len({place.read_bytes() for place in found}) > 1:
        raise InputError(f"{path} could be {found[0]} or {found[1]}: give a longer path")
    return entry | {"function": f"{(found or places)[0]}:{function}"}


def _resolved(experiment: Experiment, shared: _Config) -> _Config:
    """Every key with its final value, in the form of an experiment file."""
    blocks = [_as_settings(block) for block in experiment.blocks]
    common = {k: v for k, v in blocks[0].items() if all(block[k] == v for block in blocks)}
    own = [{key: value for key, value in block.items() if key not in common} for block in blocks]
    options = dataclasses.asdict(experiment.options)
    del options["replace"]  # repeating a run must not compute its rows again
    # Left out where it says nothing, so that earlier releases can still repeat such a sweep.
    has_notions = experiment.notions or "notions" in (shared["plugins"] or {})
    return {
        "experiment": experiment.name,
        **common,
        **({"grids": own} if len(blocks) > 1 else {}),
        "plugins": shared["plugins"] or None,
        **({"notions": list(experiment.notions)} if has_notions else {}),
        "metrics": list(experiment.metrics),
        "cluster": {k: _hidden(v) for k, v in dataclasses.asdict(experiment.cluster).items()},
        **{key: _hidden(value) for key, value in options.items()},
        **{key: shared[key] for key in REPORT_KEYS if shared[key]},
    }


def _as_settings(block: Block) -> _Config:
    def brief(swept: dict[str, list[Any]]) -> _Config:
        return {k: _hidden(v[0]) if len(v) == 1 else [*map(_hidden, v)] for k, v in swept.items()}

    return {
        "distribution": [{"name": d.name} | brief(d.parameters) for d in block.distributions],
        **brief(block.axes),
        "instances": block.instances,
        "algorithms": list(block.algorithms),
    }


def _hidden(value: Any) -> Any:
    return without_secrets(value) if isinstance(value, str) else value
