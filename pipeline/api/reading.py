"""Read a stored run from Python: its rows, the instances behind them, and its report.

`SweepRun` wraps `pipeline.store.Run`, which sees a run as it stood at one moment. It lists the
folder before each call, and opens the run anew if a file has changed.
"""

import copy
import operator
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from pipeline import store
from pipeline.cell import Cell
from pipeline.driver import summary
from pipeline.store.faults import READER_PATIENCE
from pipeline.store.manifest import MANIFEST
from pipeline.store.notes import DAMAGED
from pipeline.store.run import Condition
from pipeline.store.schema import pandas_metadata
from pipeline.store.shards import RESULTS, TABLES, Work
from pipeline.validation import require_known
from subdiv.errors import InputError
from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance
from subdiv.questions.question import Question
from subdiv.text.notebook import html_table
from subdiv.text.phrases import counted, some_of

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.report import WrittenReport
    from pipeline.report.figures.canvas import PaperFigure
    from pipeline.worker.replay import Replay

#: The columns that identify a row of results.
_KEY = ["cell", "instance", "algorithm"]


class SweepRun:
    """A stored run, as `run_sweep` and `open_run` return it.

    Each call sees the run as it is then, also while a sweep adds to it. In a notebook it shows as
    its summary table, and it can stand wherever the path of a run is wanted.

    Examples
    --------
    >>> import tempfile
    >>> from pipeline import run_sweep
    >>> folder = tempfile.TemporaryDirectory()
    >>> run = run_sweep(
    ...     distribution="uniform", agents=2, goods=4, divisible=0, instances=5,
    ...     algorithms=["round_robin"], workers=0, output=folder.name, quiet=True,
    ... )
    >>> (cell,) = run.cells
    >>> run.results(["instance", "ef1m"], instance=[1, 3])
       instance  ef1m
    0         1  True
    1         3  True
    >>> len(run.instance(cell, 3).goods)
    4
    >>> type(run.allocation(cell, 3, "round_robin")).__name__
    'Allocation'
    >>> folder.cleanup()
    """

    def __init__(self, stored: store.Run) -> None:
        self._stored = stored
        # Like any reader, it waits out a short outage, however `stored` was opened.
        self._location = copy.copy(stored.location)
        self._location.patience = READER_PATIENCE
        #: The path, size and time of each file, as they were when `_stored` was opened.
        self._listing: list[tuple[str, int, int]] | None = None

    @property
    def cells(self) -> dict[str, Cell]:
        """The settings of each cell, by the id that the `cell` column holds."""
        return dict(self._current().cells)

    @property
    def algorithms(self) -> list[str]:
        """The ids that the `algorithm` column may hold."""
        return self._current().algorithms

    @property
    def config(self) -> dict[str, Any]:
        """Every config key of the latest sweep, with its final value."""
        return dict(self._current().config)

    def results(
        self,
        columns: Sequence[str] | str | None = None,
        *,
        filters: Sequence[Condition] = (),
        **values: Any,
    ) -> "pd.DataFrame":
        """Read result rows. Only the rows and columns that are asked for stay in memory.

        Parameters
        ----------
        columns : list of str, optional
            Those of docs/results.md to read. The default is all.
        filters : list of (column, operator, value), optional
            Conditions that a row must all meet, such as ``("mms_ratio", "<", 0.7)``. The operators
            are ``==``, ``!=``, ``<``, ``<=``, ``>``, ``>=``, ``in`` and ``not in``.
        **values
            For any column, the value that it must have, or a list of those that it may have:
            ``algorithm="mms_half", agents=[3, 4]``.

        Returns
        -------
        pandas.DataFrame
            Sorted by cell, instance and algorithm.

        Examples
        --------
        >>> run = open_run("outputs/default")
        >>> low = run.results("mms_ratio", algorithm="mms_half", filters=[("mms_ratio", "<", 0.6)])
        >>> bool(low.mms_ratio.min() >= 0.5)
        True
        """
        run = self._current()
        allowed = {column: _choices(value) for column, value in values.items()}
        require_known(allowed.get("cell", ()), run.cells, "cell")
        require_known(allowed.get("algorithm", ()), run.algorithms, "algorithm")
        where = list(filters)
        if not all(isinstance(each, tuple | list) and len(each) == 3 for each in where):
            raise InputError("filters is a list of conditions such as ('mms_ratio', '<', 0.7)")
        where += [(column, "in", choices) for column, choices in allowed.items()]
        if columns is None:
            columns = run.schema_of(RESULTS).names
        names = list(dict.fromkeys([columns] if isinstance(columns, str) else columns))
        if damaged := run.inventory.damaged:
            message = f"left out, until a sweep redoes their rows: {some_of(damaged, 3)}"
            warnings.warn(f"Damaged files are {message}", stacklevel=2)
        rows = run.read(RESULTS, list(dict.fromkeys(names + _KEY)), where, _may_hold(allowed))
        rows = rows.sort_by([(name, "ascending") for name in _KEY]).select(names)
        return rows.replace_schema_metadata({"pandas": pandas_metadata(rows.schema)}).to_pandas()

    def instance(self, cell: str | Cell | None, index: int) -> Instance:
        """Rebuild the instance behind some rows, confirmed by a stored fingerprint.

        Like `subdiv replay`, this runs any own code that the run has stored.

        Parameters
        ----------
        cell : str, Cell or None
            A cell, its id, or a start of the id that fits no other. None if the run has one cell.
        index : int
            The value of the `instance` column.

        Returns
        -------
        Instance

        Raises
        ------
        InputError
            If the run has no such row, or today's code and data do not give that instance.

        Examples
        --------
        >>> run = open_run("outputs/default")
        >>> row = run.results(agents=3, algorithm="mms_half").iloc[0]
        >>> len(run.instance(row.cell, row.instance).agents)
        3
        """
        instance = self._replay(cell, index, None).instance
        assert instance is not None
        return instance

    def allocation(
        self, cell: str | Cell | None, index: int, algorithm: str | Callable[..., Any]
    ) -> Allocation | None:
        """Rebuild the allocation behind a row, confirmed by its fingerprint, or read the saved one.

        Parameters
        ----------
        cell, index
            As for `instance`.
        algorithm : str, question or function
            Its id, the question, or an own function of that name.

        Returns
        -------
        Allocation or None
            None if the row has no allocation, as after an error or the answer "none exists".

        Raises
        ------
        InputError
            If the run has no such row, or the allocation was not saved and now comes out otherwise.

        Examples
        --------
        >>> run = open_run("outputs/default")
        >>> row = run.results(agents=3, algorithm="mms_half").iloc[0]
        >>> len(run.allocation(row.cell, row.instance, "mms_half").shares)
        3
        """
        (row,) = self._replay(cell, index, str(_as_stored(algorithm))).rows
        has_none = row.stored["discarded_goods"] is None
        if row.allocation is None and not has_none:
            raise InputError(
                f"{row.stored['algorithm']} now gives another allocation than the stored row has, "
                "and the run saved none"
            )
        return None if has_none else row.allocation

    def report(
        self, output: str | os.PathLike[str] | None = None, **options: Any
    ) -> "WrittenReport":
        """Write the statistics, figures and HTML page, as `subdiv report` does.

        Parameters
        ----------
        output : path, optional
            A folder to use in place of the run's ``report``.
        **options
            As for `pipeline.report.write_report`.

        Returns
        -------
        pipeline.report.WrittenReport

        Examples
        --------
        >>> report = open_run("outputs/default").report("outputs/draft", where={"agents": 3})
        >>> "figures/ratio.pdf" in report.files
        True
        """
        from pipeline.report import write_report

        return write_report(self._name_for_reports(), output, **options)

    def figure(self, name: str | None = None, /, **spec: Any) -> "PaperFigure":
        """Draw one figure, as in ``run.figure(x="goods", y="efm", panels="agents")``.

        Parameters
        ----------
        name : str, optional
            A standard figure, or one of the experiment's.
        **spec
            As for `pipeline.report.draw_figure`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = open_run("outputs/default").figure(x="divisible", y="efm", panels="agents")
        >>> figure.savefig("outputs/efm.pdf")
        """
        from pipeline.report import draw_figure

        return draw_figure(self._name_for_reports(), name, **spec)

    def __fspath__(self) -> str:
        return self._location.address

    def __repr__(self) -> str:
        run = self._current()
        return f"<SweepRun {_headline(run)}; algorithms: {some_of(run.algorithms)}>"

    def _repr_html_(self) -> str:
        run = self._current()
        totals = summary.by_algorithm(run.inventory.counts, run.algorithms)
        if not totals:
            return f"<p>{escape(_headline(run))}</p>"
        html = _as_html(summary.summary_lines(totals, run.notions), _headline(run))
        if answers := summary.answer_lines(totals, run.questions):
            html += _as_html(answers, "Answers")
        return html

    def _name_for_reports(self) -> str:
        """The run's name as the user gave it if that still leads here, or else its full address."""
        label = self._location.label
        is_same = "://" not in label and store.Location(label).address == os.fspath(self)
        return label if is_same else os.fspath(self)

    def _current(self) -> store.Run:
        """The run as it is now. Its footers are read again only if a file has changed."""
        location = self._location
        entries = [location.info(MANIFEST), *location.entries(DAMAGED.folder)]
        entries += [entry for table in TABLES for entry in location.entries(table, recursive=True)]
        listing = [(entry.path, entry.size, entry.mtime_ns) for entry in entries]
        if listing != self._listing:
            self._stored, self._listing = store.open_run(location), listing
        return self._stored

    def _replay(self, cell: str | Cell | None, index: int, algorithm: str | None) -> "Replay":
        """Compute one stored row of an instance again: that of `algorithm`, or else the first."""
        from pipeline.worker.replay import find_cell, replay, stored_rows

        run = self._current()
        found = find_cell(run, cell.id if isinstance(cell, Cell) else cell)
        try:
            index = operator.index(index)
        except TypeError:
            raise InputError(f"the index of an instance is a whole number, not {index!r}") from None
        # One row confirms the instance, and the first is seldom a solver's.
        replayed = replay(run, found, stored_rows(run, found, index, algorithm)[:1])
        if replayed.instance is None:
            problems = "; ".join(replayed.problems)
            raise InputError(f"cannot rebuild instance {index} of {found.id}: {problems}")
        return replayed


def open_run(path_or_uri: str | os.PathLike[str]) -> SweepRun:
    """Open a run, finished or not.

    Parameters
    ----------
    path_or_uri : path or str
        The `output` of its sweeps.

    Returns
    -------
    SweepRun

    Examples
    --------
    >>> import tempfile
    >>> from pipeline import run_sweep
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run_sweep(
    ...         instances=2, algorithms=["round_robin"], workers=0, output=folder, quiet=True
    ...     )
    ...     open_run(folder).algorithms
    ['round_robin']
    """
    return SweepRun(store.open_run(path_or_uri))


def _headline(run: store.Run) -> str:
    """The run's name, its size, and whatever is wrong with it, in one line."""
    inventory = run.inventory
    stored = sum(counts["rows"] for counts in inventory.counts.values())
    planned = sum(each.rows for each in run.planned.values())
    size = f"{counted(planned, 'row')} in {counted(len(run.cells), 'cell')}"
    if stored != planned:
        size = f"{stored:,} of {size}"
    clauses = [size, *summary.failures_in(inventory.counts)]
    if inventory.damaged:
        clauses.append(counted(len(inventory.damaged), "damaged file"))
    return f"{run.location.label}: {'; '.join(clauses)}"


def _as_html(table: list[list[str]], caption: str) -> str:
    """Render a table whose first line has the titles, and whose first column has the names."""
    titles = table[0][1:]
    names = [line[0] for line in table[1:]]
    entries = [line[1:] for line in table[1:]]
    return html_table(names, titles, lambda line, column: entries[line][column], caption)


def _choices(value: Any) -> list[Any]:
    """The stored values that a keyword of `results` allows: it gives one, or several."""
    is_single = isinstance(value, str) or not isinstance(value, Iterable)
    return [_as_stored(each) for each in ([value] if is_single else value)]


def _as_stored(value: Any) -> Any:
    """A value as a column holds it: an id for a cell, question or function, and no NumPy type."""
    if isinstance(value, Cell | Question):
        return value.id
    if callable(value):
        return getattr(value, "__name__", value)
    return value.item() if hasattr(value, "item") else value


def _may_hold(allowed: dict[str, list[Any]]) -> Callable[[Work], bool]:
    """A test of whether some work may hold an allowed row. Files that fail it stay closed."""
    settings = allowed.keys() & {"distribution", "agents", "goods", "seed"}

    def test(work: Work) -> bool:
        cell = work.instances.cell
        if "cell" in allowed and cell.id not in allowed["cell"]:
            return False
        algorithms = set(work.algorithms(RESULTS))
        if "algorithm" in allowed and algorithms.isdisjoint(allowed["algorithm"]):
            return False
        return all(getattr(cell, name) in allowed[name] for name in settings)

    return test
