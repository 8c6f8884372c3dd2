"""From files and overrides to a checked `Experiment`.

Each layer overrides those before it: conf/config.yaml, the experiment's file with whatever it
includes, an entry of its `grids`, and the overrides from the command line or from Python. Several
experiments can be swept together. Each is layered alone, and then their blocks are pooled.

The experiment also gets its *resolved* config: every key with its final value, as a file that
repeats the sweep. A run stores it, so it must hold no secret.
"""

import contextlib
import copy
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pipeline.backends import ClusterConfig
from pipeline.config.blocks import read_block, require_used_parameters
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
from pipeline.config.ids import read_metrics, read_notion_ids, read_replace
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
    Settings,
)
from pipeline.config.values import read_single
from pipeline.plugins import BUILT_IN_METRICS, Plugins, load_plugins, with_stored_functions
from pipeline.store.faults import without_secrets
from pipeline.store.location import Location
from pipeline.store.manifest import CONFIG, MANIFEST, REPORT_KEYS, read_manifest
from pipeline.validation import annotations_of, require_known
from subdiv.errors import InputError
from subdiv.text.phrases import counted, some_of, unknown

#: The keys whose entries take parameters, written as dotted keys.
_WITH_PARAMETERS = ("distribution", "algorithms")
#: The keys by which Hydra's own applications name their output folder.
_HYDRAS_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")


@dataclasses.dataclass
class _Layered:
    """One experiment under the overrides, before its values are checked."""

    file: ExperimentFile
    #: Every key, with each `${...}` filled in.
    config: Settings
    #: Hydra's own settings, such as `hydra.run.dir`.
    for_hydra: Settings
    #: What names the output, before any `${...}` was filled in.
    output_as_written: str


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
        reference = reference_for_config_name(config_name, config_dir) if config_name else None
        if reference:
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
    """Take passwords and tokens out of any refusal, which may quote a URI."""
    try:
        yield
    except InputError as error:
        raise InputError(without_secrets(str(error))) from None


def _load(overrides: Settings, config_dir: str | None) -> Experiment:
    files = _experiment_files(overrides.pop("experiment", None) or "default", config_dir)
    notes = [note for file in files for note in (file.note, encoding_note(file.path)) if note]
    layered = [_layered(file, overrides) for file in files]
    name = "+".join(each.config["experiment"] for each in layered)
    for each in layered:
        notes += _settle_output(each, overrides, f"outputs/{name}")
    shared = _shared_settings([each.config for each in layered])
    plugins = load_plugins(shared["plugins"], Path.cwd())

    blocks = [block for each in layered for block in _read_blocks(each, overrides, plugins)]
    for key in _WITH_PARAMETERS:
        require_used_parameters(overrides, key, blocks)
    _require_few_cells(blocks)

    metrics = list(plugins.metrics) if shared["metrics"] is None else shared["metrics"]
    experiment = Experiment(
        name=name,
        blocks=tuple(blocks),
        metrics=read_metrics(metrics, dict.fromkeys([*plugins.metrics, *BUILT_IN_METRICS])),
        plugins=plugins,
        cluster=_read_cluster(shared, files[0].folders),
        options=_read_options(shared, plugins),
        resolved={},
        notes=list(dict.fromkeys(map(without_secrets, notes))),
        output_varies=any("${" in each.output_as_written for each in layered),
        notions=read_notion_ids(shared, overrides, plugins),
    )
    if experiment.cluster.mode == "local":
        _require_few_workers(experiment.options.workers)
    return dataclasses.replace(experiment, resolved=_resolved(experiment, shared))


def _experiment_files(chosen: Any, config_dir: str | None) -> list[ExperimentFile]:
    """The files that the key `experiment` names: by one name or path, a list, or a glob."""
    if is_glob(chosen):
        folders = locate_experiment("default", config_dir).folders
        chosen = parse_value("experiment", chosen, folders.options("experiment"))
    if not isinstance(chosen, list):
        chosen = [chosen] if os.path.isfile(str(chosen)) else str(chosen).split(",")
    return [locate_experiment(each, config_dir) for each in dict.fromkeys(map(str, chosen))]


def _layered(file: ExperimentFile, overrides: Settings) -> _Layered:
    config = compose(file)
    require_keys([key for key in config if not is_for_hydra(key)], KEYS, f"key in {file.path}")
    name = config.get("experiment") or file.path.stem
    if isinstance(name, dict | list):
        raise InputError(
            f"in {file.path}, `experiment` must be this experiment's name. "
            "To build on another, write `defaults: [NAME]`"
        )
    config["experiment"] = str(name)
    if file.path.name == CONFIG and file.path.with_name(MANIFEST).is_file():
        _point_at_run(config, file.path.parent)
    if "cluster" in overrides:  # the file's `cluster.KEY` were meant for another cluster
        config = {key: value for key, value in config.items() if not key.startswith("cluster.")}
    config |= overrides
    for_hydra = {key: value for key, value in config.items() if is_for_hydra(key)}
    output_as_written = str(config["output"] or config["experiment"])
    config = interpolate({key: value for key, value in config.items() if key not in for_hydra})
    config["plugins"] = _plugins(config, file)
    return _Layered(file, config, for_hydra, output_as_written)


def _point_at_run(config: Settings, folder: Path) -> None:
    """Make a run's own config.yaml resume that run, with the functions that the run has stored."""
    # The stored output is stale once the run is moved, or seen from another folder.
    is_below = folder.is_relative_to(Path.cwd())
    config["output"] = str(folder.relative_to(Path.cwd()) if is_below else folder)
    manifest = read_manifest(Location(folder)) if config["plugins"] else None
    if manifest:
        stored = Plugins.from_dict(manifest.plugins or {})
        config["plugins"] = with_stored_functions(config["plugins"], stored)


def _settle_output(layered: _Layered, overrides: Settings, usual: str) -> list[str]:
    """Set `output`, for which Hydra's folder or else the `usual` one may stand. Returns notes."""
    config, notes = layered.config, []
    ignored = dict(layered.for_hydra)
    if key := _key_of_hydras_folder(layered, overrides):
        written = str(ignored.pop(key))
        folder = str(interpolate(config | {"output": written})["output"])
        # subdiv 0.1 may have ignored this key in a file, and such a run must still resume.
        if key not in overrides and _holds_run(usual) and not _holds_run(folder):
            notes.append(
                f"{key} is ignored, as {usual} holds a run already. To leave it, set `output`."
            )
        else:
            config["output"] = folder
            layered.output_as_written = written
            notes.append(f"{key} is taken as the key `output`.")
    if ignored:
        notes.append(
            f"Ignored, as Hydra only composes the config: {some_of(ignored)}. "
            "The keys `output`, `workers` and `cluster` say where a sweep writes and runs."
        )
    config["output"] = config["output"] or usual
    if "${now:" in layered.output_as_written:
        notes.append(
            f"The output is named after the time. To resume it, give output={config['output']}"
        )
    return notes


def _key_of_hydras_folder(layered: _Layered, overrides: Settings) -> str | None:
    """The one of `_HYDRAS_FOLDERS` that stands for `output`, if any.

    An override beats the file, and within either of them `output` beats Hydra's keys.
    """
    if "output" in overrides:
        return None
    keys = [key for key in _HYDRAS_FOLDERS if key in overrides]
    if not layered.config["output"]:
        keys += _HYDRAS_FOLDERS
    for key in keys:
        folder = str(layered.for_hydra.get(key) or ".")
        # "." is how people tell Hydra to make no folder, and there is no Hydra job to refer to.
        if os.path.normpath(folder) != "." and "${hydra" not in folder:
            return key
    return None


def _holds_run(folder: str) -> bool:
    return Location(folder).exists(MANIFEST)


def _shared_settings(configs: list[Settings]) -> Settings:
    """The settings outside blocks. Experiments that are swept together must agree on them."""
    shared: Settings = {key: {} for key in ("plugins", *REPORT_KEYS)}

    def merge(merged: Settings, entries: Settings, prefix: str = "") -> None:
        for key, value in entries.items():
            if merged.setdefault(key, value) != value:
                advice = "" if prefix else ": set it on the command line"
                raise InputError(f"the experiments disagree on {prefix}{key}{advice}")

    heads = (*OPTIONS, "notions", "metrics", "cluster")
    for config in configs:
        merge(shared, {key: config[key] for key in config if key.partition(".")[0] in heads})
        for kind, entries in config["plugins"].items():
            if entries:
                merge(shared["plugins"].setdefault(kind, {}), entries, f"plugins.{kind}.")
        for key in REPORT_KEYS:
            if not isinstance(config[key], dict | None):
                raise InputError(f"{key} must be a mapping by name, not {config[key]!r}")
            merge(shared[key], config[key] or {}, f"{key}.")
    return shared


def _read_blocks(layered: _Layered, overrides: Settings, plugins: Plugins) -> list[Block]:
    """A block for each entry of the experiment's `grids`, or a single one if it has none."""
    config = layered.config
    entries = [{}] if config["grids"] is None else config["grids"]
    is_list_of_maps = isinstance(entries, list) and all(type(entry) is dict for entry in entries)
    if not entries or not is_list_of_maps:
        raise InputError("grids must be a list of blocks, each with keys such as agents and goods")
    # Blocks that are overrides themselves beat the other overrides. The values are taken from
    # `config`, where each `${...}` is filled in.
    on_top = {}
    if "grids" not in overrides:
        on_top = {key: config[key] for key in overrides if key in config}
    blocks = []
    for entry in entries:
        require_keys(entry, BLOCK_KEYS, "key in grids")
        blocks.append(read_block(config | entry, on_top, layered.file.folders, plugins))
    of_file = {key: value for key, value in config.items() if key not in overrides}
    for key in _WITH_PARAMETERS:
        # If the overrides pick the distributions or algorithms, the file may have parameters for
        # others. Otherwise a parameter that nothing takes is a mistake.
        if key not in on_top:
            for entry, block in zip(entries, blocks, strict=True):
                require_used_parameters(entry, key, [block])
            require_used_parameters(of_file, key, blocks)
    return blocks


def _require_few_cells(blocks: list[Block]) -> None:
    count = sum(block.cell_count for block in blocks)
    if count > MAX_CELLS:
        raise InputError(
            f"the sweep has {count:,} cells, past the limit of {MAX_CELLS:,}. "
            "Sweep fewer values; for more samples, raise instances and not the number of seeds"
        )


def _require_few_workers(workers: int | None) -> None:
    """Refuse what must be a mistyped number: so many local processes could stall the machine."""
    cores = os.cpu_count() or 1
    most = max(4 * cores, 16)
    if workers and workers > most:
        raise InputError(
            f"workers must be at most {most} on this machine of {counted(cores, 'core')}, not "
            f"{workers}. workers=null uses every core, and cluster=existing other machines"
        )


def _read_options(config: Settings, plugins: Plugins) -> Options:
    singles = {key: config[key] for key in OPTIONS if key != "replace"}
    checked = _read_singles(Options, singles, "key")
    return Options(**checked, replace=read_replace(config["replace"], plugins))


def _read_cluster(config: Settings, folders: Folders) -> ClusterConfig:
    """Read the key `cluster`, a map or the name of a file, with each `cluster.KEY` on top."""
    chosen = config.get("cluster") or "local"
    if not isinstance(chosen, dict):
        file = folders.find("cluster", read_single("cluster", chosen, str))
        if file is None:
            raise unknown("cluster", chosen, folders.options("cluster"))
        chosen = interpolate(read_file(file))
    given = chosen | dotted(config, "cluster")
    return ClusterConfig(**_read_singles(ClusterConfig, given, "key of cluster", "cluster."))


def _read_singles(schema: type, given: Settings, what: str, prefix: str = "") -> Settings:
    """Like `pipeline.validation.read_settings`, but a number may be in quotes."""
    annotations = annotations_of(schema)
    require_known(given, annotations, what)
    return {key: read_single(prefix + key, value, annotations[key]) for key, value in given.items()}


def _plugins(config: Settings, file: ExperimentFile) -> Settings:
    """The `plugins` key with each `plugins.…` key set in it, and its paths made absolute."""
    root = {"plugins": copy.deepcopy(config["plugins"])}
    for key, value in dotted(config, "plugins").items():
        *parents, last = ["plugins", *key.split(".")]
        node = root
        for parent in parents:
            below = node.get(parent)
            if not isinstance(below, dict):  # an entry that is text names its function
                node[parent] = {"function": below} if isinstance(below, str) else {}
            node = node[parent]
        node[last] = value
    plugins = root["plugins"] or {}
    is_map = isinstance(plugins, dict)
    if not is_map or not all(isinstance(entries, dict | None) for entries in plugins.values()):
        raise InputError("plugins must look like {algorithms: {NAME: 'file.py:function'}}")
    return {
        kind: {name: _anchored(entry, file) for name, entry in (entries or {}).items()}
        for kind, entries in plugins.items()
    }


def _anchored(entry: Any, file: ExperimentFile) -> Any:
    """A plug-in's entry as a map, with the path of its file made absolute.

    A relative path may start from the config folder, the experiment's folder or the working one.
    """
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


def _resolved(experiment: Experiment, shared: Settings) -> Settings:
    """Every key with its final value, in the form of an experiment file."""
    blocks = [_as_settings(block) for block in experiment.blocks]
    common = {
        key: value
        for key, value in blocks[0].items()
        if all(block[key] == value for block in blocks)
    }
    resolved = {"experiment": experiment.name, **common}
    if len(blocks) > 1:
        resolved["grids"] = [
            {key: value for key, value in block.items() if key not in common} for block in blocks
        ]
    resolved["plugins"] = shared["plugins"] or None
    # Left out where it says nothing, so that subdiv 0.1 can still repeat such a sweep.
    if experiment.notions or "notions" in (shared["plugins"] or {}):
        resolved["notions"] = list(experiment.notions)
    resolved["metrics"] = list(experiment.metrics)
    cluster = dataclasses.asdict(experiment.cluster)
    resolved["cluster"] = {key: _storable(value) for key, value in cluster.items()}
    for key, value in dataclasses.asdict(experiment.options).items():
        if key != "replace":  # repeating a run must not compute its rows again
            resolved[key] = _storable(value)
    return resolved | {key: shared[key] for key in REPORT_KEYS if shared[key]}


def _as_settings(block: Block) -> Settings:
    """A block as an entry of `grids` would write it."""
    distributions = [
        {"name": each.name} | _as_written(each.parameters) for each in block.distributions
    ]
    return {
        "distribution": distributions,
        **_as_written(block.axes),
        "instances": block.instances,
        "algorithms": list(block.algorithms),
    }


def _as_written(swept: dict[str, list[Any]]) -> Settings:
    """Each key with the list of its values, or with the value alone if there is only one."""
    written = {}
    for key, values in swept.items():
        storable = [_storable(value) for value in values]
        written[key] = storable[0] if len(storable) == 1 else storable
    return written


def _storable(value: Any) -> Any:
    return without_secrets(value) if isinstance(value, str) else value
