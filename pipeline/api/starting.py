"""Start a sweep or a search from Python, as the commands `subdiv sweep` and `search` do.

What the commands tell by their exit codes is raised here: a `SweepError` for failed rows, and a
`KeyboardInterrupt` after Ctrl-C. Both carry the run as it stands.
"""

import contextlib
import io
import signal
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from pipeline import store
from pipeline.api.reading import SweepRun, open_run
from pipeline.driver.interrupts import Interrupted, Interrupts, catching_signals
from subdiv.errors import InputError
from subdiv.kernels.compiler import keeping_notes_visible

if TYPE_CHECKING:
    from pipeline.config import Experiment
    from pipeline.search.running import WorstCase

_Result = TypeVar("_Result")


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
    OSError
        If the storage or Ray fails. Finished rows are kept.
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
    InputError, OSError, KeyboardInterrupt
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
    from pipeline.search.configuration import search_from_keys, with_functions_listed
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
    """Load an experiment from the keys and do its work, with signals caught meanwhile."""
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
    """The keys with each function that is among their values replaced by a plug-in's name."""
    from pipeline.plugins import name_functions

    named = name_functions(keys)
    if "replace" in keys:
        named["replace"] = name_functions({"algorithms": keys["replace"]})["algorithms"]
    return named


def _interrupt_with_run(output: str | None) -> KeyboardInterrupt:
    """The error for a Ctrl-C. Its attribute `run` is the run at `output`, if one opens there."""
    interrupt = KeyboardInterrupt("finished rows are kept, and the same call resumes the sweep")
    run = None
    if output:
        with contextlib.suppress(InputError, OSError):
            run = SweepRun(store.open_run(store.Location(output).impatient()))
    interrupt.run = run  # type: ignore[attr-defined]
    return interrupt
