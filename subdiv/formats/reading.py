"""Choose the reader for an instance file by its suffix."""

import importlib
import os
import warnings
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from subdiv.errors import InputError
from subdiv.formats.limits import check_denominators
from subdiv.formats.names import quoted
from subdiv.formats.source import LoadedInstance, Source, at
from subdiv.model.instance import Instance

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt", ".tab")
DOCUMENT_SUFFIXES = (".json", ".yaml", ".yml")
ARRAY_SUFFIXES = (".npy", ".npz")

#: The module that has `load(source)` for each suffix. Only the one in use is imported.
_READERS = {
    **dict.fromkeys(TABLE_SUFFIXES, "tables.reading"),
    **dict.fromkeys(DOCUMENT_SUFFIXES, "documents.reading"),
    ".instance": "spliddit",
    ".cat": "preflib",
    **dict.fromkeys(ARRAY_SUFFIXES, "arrays"),
}
#: What to look for in a folder. A .txt or .tab file is read as a table only when it is named.
INSTANCE_SUFFIXES = tuple(suffix for suffix in _READERS if suffix not in (".txt", ".tab"))


def load_instance(path: str | os.PathLike[str], **options: Any) -> LoadedInstance:
    """Read an instance file, along with notes on whatever was assumed or left out.

    Parameters
    ----------
    path : str or path
        A table (.csv, .tsv, .xlsx), a document (.json, .yaml), an array (.npy, .npz), or a file
        of Spliddit (.instance) or PrefLib (.cat).
    **options
        A format passes over those that do not concern it.

        - `encoding`: of a text file that has no byte-order mark.
        - `decimal`: "point" or "comma", for a table in which 1,250 could be read both ways.
        - `sheet`: a workbook's sheet, by name or by number from 1.
        - `category_scores`: the values of PrefLib's categories, or of a table's words such as
          yes and maybe, from the best down or keyed by name.
        - `orientation`: "agents-down" or "goods-down".
        - `agent_column`: the column that names the agents, by heading or by number from 1.
        - `skip_columns`, `skip_rows`: names, or numbers from 1, to leave out.
        - `keep`: names of agents or goods that only look like totals, identifiers and the like.

    Returns
    -------
    LoadedInstance

    Raises
    ------
    InputError
        With the place and the cause, if the file cannot be read exactly.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "estate.csv")
    ...     _ = path.write_text("agent,house,cash,Total\\nAda,6,4,10\\nBen,7,3,10")
    ...     loaded = load_instance(path)
    >>> loaded.instance.goods, loaded.notes
    (('house', 'cash'), ("skipped as totals or averages: column 4 ('Total')",))
    """
    source = Source.of(path, options)
    with at(source.path):
        reader = _READERS[known_suffix(source.path, _READERS)]
        loaded = importlib.import_module(f"subdiv.formats.{reader}").load(source)
        for agent, values in zip(loaded.instance.agents, loaded.instance.values, strict=True):
            check_denominators(values, f"the values of {quoted(agent)}")
    return replace(loaded, notes=tuple(source.notes))


def read_instance(path: str | os.PathLike[str], **options: Any) -> Instance:
    """Read an instance file, and warn of whatever was assumed or left out.

    Parameters
    ----------
    path : str or path
    **options
        Those of `subdiv.formats.load_instance`: `encoding`, `decimal`, `sheet`, `category_scores`,
        `orientation`, `agent_column`, `skip_columns`, `skip_rows` and `keep`.

    Returns
    -------
    Instance

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "estate.csv")
    ...     _ = path.write_text(",Ada,Ben\\nhouse,6,7\\ncash,4 div,3")
    ...     estate = read_instance(path, orientation="goods-down")
    >>> estate.agents, estate.divisible
    (('Ada', 'Ben'), ((False, True), (False, False)))
    """
    loaded = load_instance(path, **options)
    for note in loaded.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return loaded.instance


def known_suffix(path: Path, suffixes: Collection[str]) -> str:
    """Return the suffix of a file in lower case, or refuse one that is not among `suffixes`."""
    if os.path.isdir(path):
        raise InputError("this is a folder, not a file")
    if path.suffix.lower() not in suffixes:
        cause = "unknown file type" if os.path.exists(path) else "no such file"
        raise InputError(f"{cause}: the name must end in one of {', '.join(suffixes)}")
    return path.suffix.lower()
