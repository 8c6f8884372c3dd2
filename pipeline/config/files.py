"""Find config files, among subdiv's own or in the user's folder, and have Hydra compose them.

Hydra does nothing else here: it makes no folders and launches no jobs. Where it would pass over a
file in silence, as when two have one name, the sweep is refused instead.
"""

import contextlib
import copy
import io
import os
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins as HydraPlugins
from hydra.core.utils import setup_globals
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from subdiv.errors import InputError
from subdiv.formats.decoding import DecodedText, decode
from subdiv.text.phrases import unknown

GROUPS = ("experiment", "distribution", "cluster")
#: Seconds since 1970 for `${now:...}` to use, so that each turn of a job names the same folder.
START_TIME = "SUBDIV_START_TIME"

# A wheel holds conf/ inside the package, and a checkout beside it.
_PACKAGE = Path(__file__).resolve().parents[1]
BUILT_IN = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

#: The name under which Hydra gets the chosen experiment, wherever its file is.
_CHOSEN = "_chosen_"
_MAX_FILE_BYTES = 1 << 22
_MAX_NODES = 500_000


@dataclass(frozen=True)
class Folders:
    """The built-in config folder, and the user's own if there is one."""

    own: Path | None = None

    def options(self, group: str) -> list[str]:
        """The names of a group's files in both folders."""
        folders = filter(None, (BUILT_IN, self.own))
        return sorted({file.stem for folder in folders for file in (folder / group).glob("*.yaml")})

    def find(self, group: str, name: str) -> Path | None:
        """The file of a group's option. Neither folder may hide a file of the other."""
        folders = filter(None, (BUILT_IN, self.own))
        files = [file for folder in folders if (file := folder / group / f"{name}.yaml").is_file()]
        if len(files) == 2 and not _is_copy(files[1], files[0]):
            message = f"{files[1]} has the name of a built-in {group}. Rename your file"
            if group == "experiment":
                message += f", or name it by path: experiment={files[1]}"
            raise InputError(message)
        return files[-1] if files else None


@dataclass(frozen=True)
class ExperimentFile:
    """An experiment's file, and the folders in which the names in it are looked up."""

    path: Path
    folders: Folders
    #: What the user should be told of how it was chosen.
    note: str = ""


def locate_experiment(reference: str, config_dir: str | None) -> ExperimentFile:
    """Find an experiment by name or path. Without `config_dir`, ./conf serves for unknown names."""
    if "://" in reference:
        raise InputError(f"an experiment must be a file on this machine, not {reference}")
    own = None if config_dir is None else _checked_folder(config_dir, reference)
    if reference.endswith((".yaml", ".yml")) or _is_path(reference, own):
        return _by_path(_absolute(reference), own)
    folders = Folders(own)
    nearby = Folders(None if own else _own(_absolute("conf")))
    beside = nearby.own / "experiment" / f"{reference}.yaml" if nearby.own else None
    if path := folders.find("experiment", reference):
        if beside and beside.is_file() and not _is_copy(beside, path):
            note = f"{reference} is the built-in experiment. For your own: experiment={beside}"
            return ExperimentFile(path, folders, note)
        return ExperimentFile(path, folders)
    if beside and beside.is_file():
        return ExperimentFile(beside, nearby)
    choices = sorted({*folders.options("experiment"), *nearby.options("experiment")})
    raise InputError(f"{unknown('experiment', reference, choices)}, or give a .yaml file's path")


def reference_for_config_name(name: str, config_dir: str | None) -> str | None:
    """The experiment that Hydra's `--config-name` means, or None for subdiv's own config.yaml."""
    stem = name.removesuffix(".yaml")
    for folder in [config_dir] if config_dir else ["conf", "."]:
        if (file := _absolute(folder) / f"{stem}.yaml").is_file():
            return None if _is_copy(file, BUILT_IN / "config.yaml") else str(file)
    return None if stem == "config" else stem.removeprefix("experiment/")


def compose(experiment: ExperimentFile) -> dict[str, Any]:
    """The defaults under an experiment and whatever it includes, interpolations left as text."""
    content = _as_experiment(read_file(experiment.path))
    if "defaults" not in content:  # nothing to compose, and Hydra's start is slow
        defaults = read_file(BUILT_IN / "config.yaml")
        del defaults["defaults"]
        return defaults | {key: value for key, value in content.items() if value != MISSING}
    overrides = [f"experiment@_global_={_CHOSEN}"]
    folders = filter(None, (BUILT_IN, experiment.folders.own))
    primary = {
        "defaults": ["config", "_self_"],
        "hydra": {"searchpath": [f"{_Source.scheme()}://{folder}" for folder in folders]},
    }
    with _refusing(str(experiment.path)), _own_hydra():
        ConfigStore.instance().store(_CHOSEN, content, group="experiment")
        ConfigStore.instance().store(_CHOSEN, primary)
        loader = GlobalHydra.instance().config_loader()
        for included in loader.compute_defaults_list(_CHOSEN, overrides, RunMode.RUN).defaults:
            group, _, name = (included.config_path or "").partition("/")
            if group in GROUPS:
                experiment.folders.find(group, name)  # refuses a clash, which Hydra would ignore
        return _plain(hydra.compose(_CHOSEN, overrides), resolve=False)


def read_file(path: Path) -> dict[str, Any]:
    """The keys of one YAML file."""
    with _refusing(str(path)):
        return copy.deepcopy(_parsed(_read_text(path).text, path))


def encoding_note(path: Path) -> str:
    """What was guessed of a file's encoding, if more than a comment depends on it."""
    guessed = _read_text(path).guessed
    if not guessed or repr(read_file(path)).isascii():
        return ""
    return f"{path} is not UTF-8, and was read as {guessed}."


def interpolate(config: dict[str, Any]) -> dict[str, Any]:
    """Fill in each `${...}`."""
    if "${" not in repr(config):  # long lists cost OmegaConf seconds
        return config
    start = os.environ.get(START_TIME)
    if start and not (start.isdecimal() and len(start) <= 11):
        raise InputError(f"{START_TIME} must be whole seconds since 1970, not {start!r}")
    setup_globals()  # Hydra's resolvers, such as `now`
    if start:
        moment = datetime.fromtimestamp(int(start))
        OmegaConf.register_new_resolver("now", lambda form: moment.strftime(form), replace=True)
    with _refusing("the config"):
        return _plain(OmegaConf.create(config), resolve=True)


class _Source(FileConfigSource):
    """Has Hydra read an included file as we read the chosen one."""

    @staticmethod
    def scheme() -> str:
        return "subdiv"

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        content = read_file(path)
        header = self._get_header_dict(_read_text(path).text)
        if config_path.startswith("experiment/"):
            # Hydra would put the keys of /experiment/paper under the key `experiment`.
            content = _as_experiment(content)
            header = {"package": header["package"] or "_global_"}
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(content), header)


def _as_experiment(content: dict[str, Any]) -> dict[str, Any]:
    """Give the usual spellings in a defaults list one meaning, and flatten the key `hydra`.

    As keys such as `hydra.run.dir`, Hydra's own settings come through the composition.
    """
    content = dict(content)
    content |= _flattened("hydra", content.pop("hydra", None) or {})
    if not isinstance(content.get("defaults"), list):
        return content
    included: list[Any] = []
    overridden = []  # Hydra wants these last
    for entry in content["defaults"]:
        if not isinstance(entry, dict) or len(entry) != 1:
            included.append(f"/{entry}" if str(entry).startswith("experiment/") else entry)
            continue
        ((key, choice),) = entry.items()
        group = str(key).removeprefix("override ").strip(" /").removesuffix("@_global_")
        if group == "experiment":
            names = choice if isinstance(choice, list) else [choice]
            included += [f"/experiment/{name}" for name in names if name]
        elif group.startswith("hydra/") or (group in GROUPS and isinstance(choice, list)):
            content.setdefault(group, choice)
        elif group in GROUPS:
            overridden.append({f"override /{group}": choice})
        else:
            included.append(entry)
    return content | {"defaults": included + overridden}


def _flattened(key: str, value: Any) -> dict[str, Any]:
    """Nested maps as dotted keys that start with `key`."""
    if not isinstance(value, dict):
        return {key: value}
    flat: dict[str, Any] = {}
    for name, item in value.items():
        flat |= _flattened(f"{key}.{name}", item)
    return flat


@lru_cache(maxsize=32)  # a sweep reads some files several times, and YAML is slow
def _parsed(text: str, path: Path) -> dict[str, Any]:
    stream = io.StringIO(text)
    stream.name = path.name  # for YAML's messages
    root = yaml.compose(stream, yaml.SafeLoader)
    _limit_size(root, path)
    if root is not None and not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path} must hold lines of the form `key: value`")
    stream.seek(0)
    return _plain(OmegaConf.load(stream), resolve=False)


def _read_text(path: Path) -> DecodedText:
    if path.stat().st_size > _MAX_FILE_BYTES:
        raise InputError(f"{path} is past the limit of {_MAX_FILE_BYTES >> 20} MiB")
    try:
        return decode(path.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _is_copy(own: Path, built_in: Path) -> bool:
    """Whether a file says what the built-in one does. A copy may lack settings that came later."""
    ours, theirs = read_file(built_in), read_file(own)
    if built_in.parent.name == "experiment":
        return ours == theirs
    return ours | theirs == ours and ours.get("defaults") == theirs.get("defaults")


def _is_path(reference: str, own: Path | None) -> bool:
    """Whether a reference is a path. A name may hold a slash too, for a file in a subfolder."""
    named = (own or Path("conf")) / "experiment" / f"{reference}.yaml"
    return "/" in reference and (os.path.isabs(reference) or not named.is_file())


def _by_path(path: Path, own: Path | None) -> ExperimentFile:
    """The experiment in this file. Unless a config folder was given, its own folder is that."""
    if not path.is_file():
        raise InputError(f"there is no experiment file {path}")
    folder = path.parents[1] if path.parent.name == "experiment" else path.parent
    return ExperimentFile(path, Folders(own or _own(folder)))


def _checked_folder(config_dir: str, reference: str) -> Path | None:
    """The folder of `--config-dir`. It is refused if what it holds would have no effect."""
    folder, chosen = _absolute(config_dir), _absolute(reference)
    if chosen.parent == folder and chosen.is_file():
        return _own(folder)
    if not any((folder / group).is_dir() for group in GROUPS):
        problem = "has none of" if folder.is_dir() else "does not exist. It should hold some of"
        raise InputError(
            f"--config-dir {config_dir} {problem} experiment/, distribution/, cluster/"
        )
    primary = folder / "config.yaml"
    if primary.is_file() and not _is_copy(primary, BUILT_IN / "config.yaml"):
        raise InputError(
            f"{primary} would be ignored, as subdiv has its own. "
            "Pass --config-name config, or move it to experiment/NAME.yaml and pass experiment=NAME"
        )
    return _own(folder)


def _own(folder: Path) -> Path | None:
    """The folder as the user's own, or None if it is the built-in one."""
    return None if folder.resolve() == BUILT_IN else folder


def _absolute(path: str) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def _limit_size(root: yaml.Node | None, path: Path) -> None:
    """Refuse a file that its YAML aliases would blow up to too many values."""
    pending, count = [root], 0
    while pending:
        node = pending.pop()
        if isinstance(node, yaml.MappingNode):
            pending += [part for pair in node.value for part in pair]
        elif isinstance(node, yaml.SequenceNode):
            pending += node.value
        count += 1
        if count + len(pending) > _MAX_NODES:
            raise InputError(f"{path} expands to more than {_MAX_NODES:,} values")


def _plain(config: Any, resolve: bool) -> Any:
    assert isinstance(config, DictConfig)
    return OmegaConf.to_container(config, resolve=resolve)


@contextlib.contextmanager
def _own_hydra() -> Iterator[None]:
    """Start a Hydra of our own, and set the caller's aside: it may be a Hydra application."""
    HydraPlugins.instance().register(_Source)
    callers = GlobalHydra.instance().hydra
    GlobalHydra.instance().hydra = None
    try:
        with hydra.initialize(version_base="1.3"), warnings.catch_warnings(action="ignore"):
            yield
    finally:
        GlobalHydra.instance().hydra = callers


@contextlib.contextmanager
def _refusing(source: str) -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into an `InputError` that names `source`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, TypeError) as error:
        cause = str(error).partition("Config search path")[0].partition("    full_key")[0]
        if "HydraConfig was not set" in cause:
            cause = "${hydra:...} has no value here. A relative path starts from the working folder"
        raise InputError(f"{source}: {cause.strip()}") from None
    except RecursionError:
        raise InputError(f"{source} is nested too deeply, or includes itself") from None
