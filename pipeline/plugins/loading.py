"""Read the config key `plugins` into `Plugins`, and try each function out in a child process.

A missing file, a failed import, a wrong signature or code that numba refuses is thus one clear
error before the sweep starts, and not a failure in every row.
"""

import contextlib
import copy
import keyword
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.plugins.plugin import KINDS, Plugin, Plugins
from pipeline.plugins.sources import FROM_PYTHON, gather, write_temporary
from subdiv.errors import InputError
from subdiv.notions.catalogue import Notion
from subdiv.own.entries import ENTRY_KEYS, read_agents, read_guarantee, require_keys

# The names of built-ins that a user's function may not have. Under any other name hers takes the
# place of the built-in. Never add to these: a stored run may have a function of that name.
_RESERVED = {
    "algorithms": """best_mms ef1m_round_robin efxm_charity equal_split exists_complete_efm
        exists_complete_efxm exists_ef1m_pareto exists_efm_charity exists_efxm_charity
        exists_two_thirds_mms max_nash max_welfare mms_half mms_polished mms_three_agents
        mms_two_agents naive_cut_and_choose round_robin""",
    "distributions": """attributes binary bivalued construction correlated dirichlet equal_valued
        euclidean exhaustive exponential files identical near_tight pareto uniform""",
}


def load_plugins(config: Mapping[str, Any] | None, base_folder: str | os.PathLike[str]) -> Plugins:
    """Read and try out each function. Relative paths start from `base_folder`."""
    config = config or {}
    require_keys(config, KINDS, "plugins")
    loaded: dict[str, dict[str, Plugin]] = {kind: {} for kind in KINDS}
    # Notions first, as a guarantee may name them.
    for kind in sorted(config, key=lambda kind: kind != "notions"):
        entries = config[kind] or {}
        own_notions = Plugins(notions=loaded["notions"]).own_notions
        if not isinstance(entries, Mapping):
            raise InputError(f"plugins.{kind} must map each name to 'file.py:function'")
        for name, settings in entries.items():
            try:
                check_name(kind, name)
                loaded[kind][name] = _load(kind, name, settings, Path(base_folder), own_notions)
            except InputError as error:
                raise InputError(f"plugins.{kind}.{name}: {error}") from None
    return Plugins(**loaded)


def load_notion(reference: str) -> Notion:
    """Load the notion in "file.py:function", under its function's name. It runs in a child."""
    _, name = _locate(reference, Path.cwd())
    return _load("notions", name, reference, Path.cwd(), {}).as_notion()


def with_stored_functions(config: Any, stored: Plugins) -> Any:
    """Copy a run's `plugins` key, and point each function from Python to the run's own text of it.

    The temporary file that the key names may be gone, or on another machine, so it is written anew.
    """
    config = copy.deepcopy(config)
    for kind in KINDS:
        for name, plugin in getattr(stored, kind).items():
            source = plugin.source
            with contextlib.suppress(KeyError, TypeError):  # the key is checked later
                entry = config[kind][name]
                if source.is_from_python and f"{source.main}:" in entry["function"]:
                    entry["function"] = write_temporary(source.files, source.main, plugin.function)
    return config


def check_name(kind: str, name: Any) -> None:
    """Refuse a name that could not be a file's or a column's, or that is taken."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name):
        raise InputError("a name is up to 64 lower-case letters, digits and _, a letter first")
    if kind in _RESERVED:
        owner = f"a built-in {kind.removesuffix('s')}"
        taken = _RESERVED[kind].split()
    else:  # a metric or a notion becomes a column
        from pipeline.store.schema import RESULTS  # late, as child processes need no Arrow

        owner = "a result column"
        taken = RESULTS.names
    if name in taken:
        raise InputError(f"{owner} has this name; choose another, such as my_{name}")


def _load(
    kind: str, name: str, settings: Any, base: Path, own_notions: Mapping[str, Notion]
) -> Plugin:
    """Load one entry: "file.py:function", or a mapping that has this under "function"."""
    if isinstance(settings, str):
        settings = {"function": settings}
    require_keys(settings, ENTRY_KEYS.get(kind, ("function",)), "the entry")
    agents = read_agents(settings.get("agents"))
    guarantee = settings.get("guarantee") or {}
    read_guarantee(guarantee, own_notions)  # only to refuse a bad one now
    parameters = settings.get("parameters") or {}
    if not isinstance(parameters, Mapping):
        raise InputError("parameters must map each name to its default")
    file, function = _locate(settings.get("function"), base)
    plugin = Plugin(
        name,
        gather(file),
        function,
        agents=agents,
        stated_guarantee=dict(guarantee),
        own_notions=own_notions,
    )
    return plugin.inspect(kind, parameters)


def _locate(reference: Any, base: Path) -> tuple[Path, str]:
    """Split "file.py:function" into the absolute path of a file that exists, and the name."""
    path, _, function = str(reference).rpartition(":")
    if not path.endswith(".py") or not function.isidentifier() or keyword.iskeyword(function):
        raise InputError(f"function is {reference!r}; write it as 'file.py:function'")
    file = Path(os.path.abspath(base / os.path.expanduser(path)))
    if path.endswith(FROM_PYTHON) and not file.is_file():
        raise InputError(
            f"the function was passed in Python, and its temporary file {file} is gone. "
            "You can: repeat that call, or sweep the config.yaml inside its run"
        )
    if not file.is_file():
        raise InputError(f"there is no file {file} (a relative path starts from {base})")
    return file, function
