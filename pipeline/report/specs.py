"""`Spec`: what one figure or table is to show, and how a user writes that under `figures`.

Here a spec is checked as far as that is possible without a run. `spec_resolution.py` does the rest.
"""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import yaml

from pipeline.validation import Between, read_settings, require_known
from subdiv.errors import InputError
from subdiv.text.phrases import unknown

#: A quantile's level, or one of "mean", "worst", "min" and "max".
Statistic = str | float

_STATISTICS = ("mean", "worst", "min", "max", "median")
_WIDTHS = {"column": 1, "page": 2, "1": 1, "2": 2}
_FILE_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,99}")
_EXAMPLE = "{x: goods, y: efm, lines: algorithm}"

_AVERAGING_KEYS = ("y", "statistic", "intervals", "matched")
#: The kinds that a user may ask for, each with its keys beside `where` and `labels`.
_KEYS = {
    "lines": ("x", "lines", "panels", *_AVERAGING_KEYS, "log", "y_range", "width", "height"),
    "table": ("rows", "columns", *_AVERAGING_KEYS),
    "map": ("colour", "mark", "sample", "seed", "zoom", "width", "height"),
}
_REQUIRED = {"lines": ("x", "y"), "table": ("y",), "map": ()}


class NotApplicable(InputError):
    """The run has nothing for a figure or a table to show. The message says why."""


def read_labels(labels: Any) -> dict[str, str]:
    """The texts under a `labels` key, by what they label."""
    given = _read_mapping("labels", labels, "{mms_half: Our algorithm}")
    for name, text in given.items():
        if not isinstance(text, str | Real) or isinstance(text, bool):
            raise InputError(f"labels: the label of {name} must be text, not {text!r}")
    return {name: str(text) for name, text in given.items()}


def _read_mapping(key: str, value: Any, example: str = "{distribution: uniform}") -> dict[str, Any]:
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key} must be a mapping, such as {example}, not {value!r}")
    return {str(name): entry for name, entry in value.items()}


def _as_list(value: Any) -> list[Any]:
    is_list = isinstance(value, Sequence) and not isinstance(value, str)
    return list(value) if is_list else [value]


def _read_name(key: str, value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not value:
        raise InputError(f"{key} takes a name, not {value!r}")
    return os.fspath(value)


def _read_names(key: str, value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_read_name(key, name) for name in _as_list(value)))


def _read_statistics(key: str, value: Any) -> tuple[Statistic, ...]:
    # An empty list is refused as an unknown statistic.
    given = _as_list(value) or [value]
    return tuple(dict.fromkeys(_read_statistic(key, statistic) for statistic in given))


def _read_statistic(key: str, value: Any) -> Statistic:
    if isinstance(value, str) and re.fullmatch(r"q\d\d", value):
        value = int(value.removeprefix("q")) / 100
    is_level = isinstance(value, float) and 0 < value < 1
    if not is_level and value not in _STATISTICS:
        raise unknown(key, value, (*_STATISTICS, "a quantile such as 0.05"))
    return 0.5 if value == "median" else value


def _read_log_axes(key: str, value: Any) -> tuple[str, ...]:
    axes = [] if value is False else _as_list(value)
    for axis in axes:
        if axis not in ("x", "y"):
            raise unknown("log axis", axis, ("x", "y", "[x, y]", "false"))
    return tuple(axes)


def _read_range(key: str, value: Any) -> tuple[float, float]:
    try:
        low, high = map(float, _as_list(value))
        if -1e300 < low < high < 1e300:
            return low, high
    except (TypeError, ValueError):
        pass
    raise InputError(f"{key} is a low and a high number, such as [0.5, 1], not {value!r}")


def _read_width(key: str, value: Any) -> int:
    if str(value) not in _WIDTHS:
        raise unknown(key, value, _WIDTHS)
    return _WIDTHS[str(value)]


_Name = Annotated[str, _read_name]
_Names = Annotated[tuple[str, ...], _read_names]


@dataclass(frozen=True)
class Spec:
    """One figure or table, a user's or a standard one. docs/reports.md explains each key."""

    #: Which function builds it. The standard specs have further kinds: see `contents.py`.
    kind: str = "lines"
    x: _Name = ""
    y: _Names = ()
    lines: _Names = ()
    panels: _Names = ()
    rows: _Names = ()
    columns: _Names = ()
    where: Annotated[Mapping[str, Any], _read_mapping] = field(default_factory=dict)
    statistic: Annotated[tuple[Statistic, ...], _read_statistics] = ("mean",)
    intervals: bool = True
    matched: bool = True
    #: The axes with a log scale. None leaves x to the spread of its values.
    log: Annotated[tuple[str, ...] | None, _read_log_axes] = None
    y_range: Annotated[tuple[float, float] | None, _read_range] = None
    #: In columns of a paper. None goes by the number of panels.
    width: Annotated[int | None, _read_width] = None
    height: Annotated[float | None, Between(1, 12)] = None
    labels: Annotated[Mapping[str, str], lambda _, texts: read_labels(texts)] = field(
        default_factory=dict
    )
    colour: _Name = "distribution"
    mark: _Names = ()
    sample: Annotated[int, Between(1, 20_000)] = 900
    seed: Annotated[int, Between(0, 2**63 - 1)] = 0
    #: None zooms in if the colour is a result.
    zoom: bool | None = None

    # The remaining fields are no keys for users.
    #: The stem of its files.
    name: str = ""
    #: Its heading on the page, if that is not its name.
    heading: str = ""
    #: Whether to leave out a panel whose points have no complete block of cells in common.
    strict: bool = False
    #: Nobody asked for a standard one. So it shows what fits where a user's would be refused, is
    #: skipped on any `InputError`, and runs none of the code that a run stores.
    is_standard: bool = False

    @property
    def shown_settings(self) -> list[str]:
        """The settings that tell its points apart."""
        settings = [*self.panels, *self.lines, *self.rows, *self.columns]
        return [*settings, self.x] if self.x else settings

    def shown_parameters(self, prefix: str) -> list[str]:
        """The shown settings that have this prefix, without it."""
        return [
            name.removeprefix(prefix) for name in self.shown_settings if name.startswith(prefix)
        ]

    @property
    def quantile_levels(self) -> list[float]:
        return [statistic for statistic in self.statistic if isinstance(statistic, float)]


def read_spec(entry: Any, name: str = "") -> Spec:
    """The spec of one entry under `figures`. A key whose value is null has its default."""
    given = {}
    for key, value in _read_mapping("a figure", entry, _EXAMPLE).items():
        if value is not None:
            given["colour" if key == "color" else key] = value
    kind = given.pop("kind", "lines")
    if not isinstance(kind, str) or kind not in _KEYS:
        raise unknown("kind", kind, _KEYS)
    require_known(given, ("kind", *_KEYS[kind], "where", "labels"), f"key for kind {kind}")
    values = read_settings(Spec, given, "key")
    for key in _REQUIRED[kind]:
        if not values.get(key):
            raise InputError(f"{key} is missing, as in {_EXAMPLE}")
    values.setdefault("intervals", kind == "lines")
    return Spec(kind, name=name, **values)


def read_specs(figures: Any) -> dict[str, Spec | None]:
    """The specs under a `figures` key, by name. None stands for a figure that is not wanted."""
    specs: dict[str, Spec | None] = {}
    for name, entry in _read_mapping("figures", figures, f"{{my_figure: {_EXAMPLE}}}").items():
        if not _FILE_NAME.fullmatch(name) or name == "all":
            raise InputError(
                f"figures: {name!r} cannot name a file: use letters, digits, _ and -, and not 'all'"
            )
        if name.lower() in map(str.lower, specs):
            raise InputError(f"figures: {name!r} differs from another name in letter case alone")
        try:
            specs[name] = None if entry is None else read_spec(entry, name)
        except InputError as error:
            raise InputError(f"figures.{name}: {error}") from None
    return specs


def read_spec_file(file: str | os.PathLike[str]) -> tuple[dict[str, Spec | None], dict[str, str]]:
    """The specs and labels of a YAML file. It may be an experiment, with other keys too."""
    from pipeline.generate.locating import located

    path = Path(file).expanduser()
    try:
        content = yaml.load(path.read_bytes(), _UniqueKeys)
        if not isinstance(content, dict) or not {"figures", "labels"} & set(content):
            raise InputError(f"it needs the key figures, as in figures: {{my_figure: {_EXAMPLE}}}")
        specs = read_specs(content.get("figures"))
        labels = read_labels(content.get("labels"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (yaml.YAMLError, InputError) as error:
        on_one_line = " ".join(str(error).split())
        raise InputError(f"{path}: {on_one_line}") from None
    for name, spec in specs.items():
        if spec:
            marks = tuple(located(mark, path.parent) for mark in spec.mark)
            specs[name] = replace(spec, mark=marks)
    return specs, labels


class _UniqueKeys(yaml.SafeLoader):
    """Refuses a key that stands twice. PyYAML would let the second silently replace the first."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        keys = [key.value for key, _ in node.value if isinstance(key, yaml.ScalarNode)]
        for key in keys:
            if keys.count(key) > 1:
                raise InputError(f"{key} is given twice")
        return super().construct_mapping(node, deep)
