"""Run a sweep or a search from Python, and read a stored run."""

import contextlib
import copy
import io
import operator
import os
import signal
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar

from pipeline import store
from pipeline.cell import Cell
from pipeline.driver import summary
from pipeline.driver.interrupts import Interrupted, Interrupts, catching_signals
from pipeline.store.faults import READER_PATIENCE
from pipeline.store.ledger import DAMAGED
from pipeline.store.manifest import MANIFEST
from pipeline.store.run import Condition
from pipeline.store.schema import pandas_metadata
from pipeline.store.shards import RESULTS, TABLES, Work
from subdiv.errors import InputError
from subdiv.kernels.compiler import keeping_notes_visible
from subdiv.model.allocation import Allocation
from subdiv.model.instance import Instance
from subdiv.questions.question import Question
from subdiv.text.notebook import html_table
from subdiv.text.phrases import counted, some_of, unknown

if TYPE_CHECKING:
    import pandas as pd

    from pipeline.config import Experiment
    from pipeline.report import WrittenReport
    from pipeline.report.figures.canvas import PaperFigure
    from pipeline.search.running import WorstCase
    from pipeline.worker.replay import Replay

_Result = TypeVar("_Result")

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
        # Like any reader, it waits out a short outage, however `stored` was opened.
        self._stored, self._location = stored, copy.copy(stored.location)
        self._location.patience = READER_PATIENCE
        self._listing: object = None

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
        for column, known in ("cell", run.cells), ("algorithm", run.algorithms):
            for value in allowed.get(column, ()):
                if value not in known:
                    raise unknown(column, value, known)
        if not all(isinstance(each, tuple | list) and len(each) == 3 for each in filters):
            raise InputError("filters is a list of conditions such as ('mms_ratio', '<', 0.7)")
        where = [*filters, *((column, "in", choices) for column, choices in allowed.items())]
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

        return write_report(self._shown_or_full(), output, **options)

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

        return draw_figure(self._shown_or_full(), name, **spec)

    def __fspath__(self) -> str:
        return self._location.address

    def __repr__(self) -> str:
        run = self._current()
        return f"<SweepRun {_headline(run)}; algorithms: {some_of(run.algorithms)}>"

    def _repr_html_(self) -> str:
        run = self._current()
        totals = summary.by_algorithm(run.inventory.tallies, run.algorithms)
        if not totals:
            return f"<p>{escape(_headline(run))}</p>"
        html = _as_html(summary.summary_rows(totals, run.notions), _headline(run))
        if answers := summary.answer_rows(totals, run.questions):
            html += _as_html(answers, "Answers")
        return html

    def _shown_or_full(self) -> str:
        """Reports quote the run in their commands, so they get the short name where it works."""
        label = self._location.label
        is_same = "://" not in label and store.Location(label).address == os.fspath(self)
        return label if is_same else os.fspath(self)

    def _current(self) -> store.Run:
        """Footers are read again only if the folder has changed."""
        location = self._location
        entries = [location.info(MANIFEST), *location.entries(DAMAGED.folder)]
        entries += [entry for table in TABLES for entry in location.entries(table, recursive=True)]
        listing = [(entry.path, entry.size, entry.mtime_ns) for entry in entries]
        if listing != self._listing:
            self._stored, self._listing = store.open_run(location), listing
        return self._stored

    def _replay(self, cell: str | Cell | None, index: int, algorithm: str | None) -> "Replay":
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


class SweepError(RuntimeError):
    """A sweep ended with failed rows, violated guarantees or work left undone.

    Parameters
    ----------
    message : str
    run : SweepRun
        All that is stored, the failed rows included. It becomes the attribute `run`.

    Examples
    --------
    >>> def give_nothing(instance):
    ...     return [[0] * len(row) for row in instance.values]
    >>> claim = {"function": give_nothing, "guarantee": {"mms": "1/2"}}
    >>> try:
    ...     run_sweep(
    ...         distribution="uniform", agents=2, goods=4, divisible=0, instances=2,
    ...         algorithms=[claim], workers=0, output="outputs/claim", quiet=True,
    ...     )
    ... except SweepError as error:
    ...     print(error.run.results().guarantee_met.tolist())
    [False, False]
    """

    def __init__(self, message: str, run: SweepRun) -> None:
        super().__init__(message)
        self.run = run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.run)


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
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = run_sweep(
    ...         instances=2, algorithms=["round_robin"], workers=0, output=folder, quiet=True
    ...     )
    ...     open_run(folder).algorithms
    ['round_robin']
    """
    return SweepRun(store.open_run(path_or_uri))


def run_sweep(*, quiet: bool = False, **keys: Any) -> SweepRun | None:
    """Run a sweep, or compute what its run still lacks, as `subdiv sweep` does.

    Parameters
    ----------
    quiet : bool
        Print nothing: no plan, progress or summary. A compilation is still noted on standard error.
    **keys
        Any config key of docs/configuration.md, and `config_dir`. A list or range is swept.
        `algorithms`, `notions`, `metrics`, `distribution` and `replace` also take functions, as in
        docs/own-code.md. `algorithms` also takes questions, such as ``subdiv.exists("efx")``.

    Returns
    -------
    SweepRun or None
        None for a dry run.

    Raises
    ------
    SweepError
        If a row failed or violates its guarantee, or work is left. Its `run` has the rows.
    InputError
        For a bad key, a refused change, or a folder in use. No row was touched.
    KeyboardInterrupt
        Once the workers have stopped. Its `run` has the finished rows, or is None if the sweep had
        not begun. The same call resumes.

    Examples
    --------
    >>> run_sweep(agents=[3, 4], goods=12, dry_run=True, output="outputs/none", quiet=True)

    `SweepRun` has an example that stores rows.
    """
    from pipeline.config import experiment_from_keys
    from pipeline.driver.sweep import sweep

    experiment, result = _carry_out(keys, experiment_from_keys, sweep, quiet)
    if experiment.options.dry_run:
        return None
    run = open_run(experiment.options.output)
    if result.problems:
        message = f"{'; '.join(result.problems)}. This error's `run` has all that is stored"
        raise SweepError(message, run)
    return run


def run_search(goal: str, *, quiet: bool = False, **keys: Any) -> "WorstCase | None":
    """Hunt for a worst case, or resume the hunt, as `subdiv search` does.

    Parameters
    ----------
    goal : {"lowest_ratio", "violation", "most_discards", "none_exists", "lowest", "highest"}
    quiet : bool
        Print nothing. A compilation is still noted on standard error.
    **keys
        Those of `run_sweep`, and `notion`, `measure`, `until_found`, `evaluations` and `start`: see
        docs/search.md. `notion` and `measure` also take a function, and `start` an `Instance` or
        a `SweepRun`.

    Returns
    -------
    WorstCase or None
        With the `instance`, its exact `value`, the `account` and the run's `output`. A violation
        or a failure of your function is a result here, and no error. None for a dry run.

    Raises
    ------
    SweepError
        If some chains could not be computed.
    InputError, KeyboardInterrupt
        As for `run_sweep`. After an interrupt, the run's ``best.json`` is the best so far.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     worst = run_search(
    ...         "lowest_ratio", algorithms=["round_robin"], agents=2, goods=3, divisible=0,
    ...         instances=2, evaluations=2000, workers=0, output=folder, quiet=True,
    ...     )
    >>> str(worst.value)
    '1/2'
    """
    from pipeline.search.aiming import search_from_keys, with_functions_listed
    from pipeline.search.running import search

    load = partial(search_from_keys, goal)
    _, (result, worst) = _carry_out(with_functions_listed(keys), load, search, quiet)
    if worst and result.done.abandoned:
        raise SweepError("; ".join(result.problems), open_run(worst.output))
    return worst


def _carry_out(
    keys: dict[str, Any],
    load: Callable[[dict[str, Any]], "Experiment"],
    work: Callable[["Experiment", Interrupts], _Result],
    quiet: bool,
) -> tuple["Experiment", _Result]:
    from pipeline.plugins.supervisor import stop_children

    output = None
    try:
        with contextlib.ExitStack() as stack:
            if quiet:
                stack.enter_context(keeping_notes_visible())
                stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
                stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
            stack.callback(stop_children)  # or each edit in a notebook would leave one behind
            interrupts = stack.enter_context(catching_signals())
            experiment = load(_with_names(keys))
            if experiment.has_report_keys:
                from pipeline.report.writing import check_experiment

                check_experiment(experiment)
            output = experiment.options.output
            return experiment, work(experiment, interrupts)
    except Interrupted as interrupt:
        if interrupt.number != signal.SIGINT:
            signal.raise_signal(interrupt.number)  # for the caller's own handler, or the default
        raise _interrupt_with_run(output) from None


def _with_names(keys: dict[str, Any]) -> dict[str, Any]:
    from pipeline.plugins import name_functions

    named = name_functions(keys)
    if "replace" in keys:
        named["replace"] = name_functions({"algorithms": keys["replace"]})["algorithms"]
    return named


def _interrupt_with_run(output: str | None) -> KeyboardInterrupt:
    interrupt = KeyboardInterrupt("finished rows are kept, and the same call resumes the sweep")
    vars(interrupt)["run"] = None
    with contextlib.suppress(InputError, OSError):
        if output:
            vars(interrupt)["run"] = SweepRun(store.open_run(store.Location(output).impatient()))
    return interrupt


def _headline(run: store.Run) -> str:
    tallies, planned = run.inventory.tallies, sum(each.rows for each in run.planned.values())
    rows = sum(tally.counts["rows"] for tally in tallies.values())
    size = f"{rows:,} of " * (rows != planned) + counted(planned, "row")
    clauses = [f"{size} in {counted(len(run.cells), 'cell')}", *summary.failures_in(tallies)]
    if run.inventory.damaged:
        clauses.append(counted(len(run.inventory.damaged), "damaged file"))
    return f"{run.location.label}: {'; '.join(clauses)}"


def _as_html(table: list[list[str]], caption: str) -> str:
    (_, *titles), *rows = table
    return html_table([row[0] for row in rows], titles, lambda i, j: rows[i][j + 1], caption)


def _choices(value: Any) -> list[Any]:
    is_single = isinstance(value, str) or not isinstance(value, Iterable)
    return [_as_stored(each) for each in ([value] if is_single else value)]


def _as_stored(value: Any) -> Any:
    if isinstance(value, Cell | Question):
        return value.id
    if callable(value):
        return getattr(value, "__name__", value)
    return value.item() if hasattr(value, "item") else value


def _may_hold(allowed: dict[str, list[Any]]) -> Callable[[Work], bool]:
    """A test by which files without any wanted row stay closed."""
    settings = allowed.keys() & {"distribution", "agents", "goods", "seed"}

    def test(work: Work) -> bool:
        cell = work.instances.cell
        return (
            all(getattr(cell, name) in allowed[name] for name in settings)
            and cell.id in allowed.get("cell", [cell.id])
            and any(name in allowed.get("algorithm", [name]) for name in work.algorithms(RESULTS))
        )

    return test
