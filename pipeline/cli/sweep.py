"""`subdiv sweep`: run an experiment, or compute what its run still lacks."""

import argparse
import contextlib
import os
import shlex
import signal
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cli.arguments import hide_secrets, read_remainder
from pipeline.cli.main import DONE, FAILED

if TYPE_CHECKING:
    from pipeline.config import Experiment
    from pipeline.driver.interrupts import Interrupts
    from pipeline.driver.sweep import SweepResult

#: A file to create if the sweep is stopped after storing new rows. The Slurm script asks for it.
_PROGRESS_FILE = "SUBDIV_PROGRESS_FILE"

_HELP = """\
examples:
  subdiv sweep distribution=uniform,dirichlet agents=2,3 goods=10 divisible=0,0.3 \\
      'algorithms=[mms_half,round_robin]' instances=100000 output=outputs/demo
  subdiv sweep experiment=paper dry_run=true
  subdiv sweep experiment=my_study.yaml 'agents=range(2,6)' 'goods=3*agents'

keys that take a value, a sweep such as 2,3, or range(start,stop,step):
  distribution, distribution.PARAMETER, agents, goods, divisible, divisibility, zeros,
  segments, seed, epsilon, node_budget, solver_budget, pareto, algorithms.NAME.PARAMETER,
  notions.NAME.PARAMETER

other keys:
  experiment      a name (default, paper, open_questions) or the path of a YAML file
  instances       how many for each cell
  algorithms      a list of ids, which `subdiv algorithms` shows, and of questions such as
                  exists(efx,pareto_optimal), highest(pmms) or price(utilitarian,of=[ef1m])
  notions         a list of further notions to check, such as [prop1,efx(alpha=9/10)]
  output          a folder or URI (default: outputs/EXPERIMENT)
  workers         how many processes (default: every core; 0: none but this one)
  cluster         local or existing; cluster.address=HOST:PORT
  save_instances  true also stores the instances and allocations
  dry_run         true prints cells, rows and estimated size, and runs nothing
  fail_fast       true stops at the first failure
  replace         a list of algorithms or questions whose stored rows are to be computed again
  plugins, metrics, time_limit   for your own code
  figures, labels                for the report

Run the same command again to resume. A wrong name or value is answered with the valid ones.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = _HELP
    parser.usage = "%(prog)s [--config-dir FOLDER] [--config-name NAME] [--cfg job] [KEY=VALUE ...]"
    parser.add_argument(
        "overrides", nargs=argparse.REMAINDER, metavar="KEY=VALUE", help="config overrides"
    )
    _add_flags(parser)


def run(options: argparse.Namespace) -> int:
    return run_experiment(options, ["sweep"], _load, _sweep)


def run_experiment(
    options: argparse.Namespace,
    command: list[str],
    load: Callable[[list[str], argparse.Namespace], "Experiment"],
    work: Callable[["Experiment", "Interrupts"], "SweepResult"],
) -> int:
    """Load an experiment and do its work, as both `sweep` and `search` do.

    `command` has the words before the overrides. If a signal stops the work, the user is told how
    to resume.
    """
    from pipeline.driver.interrupts import Interrupted, catching_signals

    words = read_remainder(options, options.overrides, _add_flags)
    if words is None:
        return DONE
    # The folder to resume, if the same words would name another one next time, as ${now:...} does.
    resolved_output = None
    try:
        with catching_signals() as interrupts:
            experiment = load(words, options)
            if options.cfg:
                _print_config(experiment.resolved, experiment.notes)
                return DONE
            if experiment.has_report_keys:
                from pipeline.report.writing import check_experiment

                check_experiment(experiment)
            if experiment.output_varies:
                resolved_output = experiment.options.output
            with _recording_progress(experiment.options.output):
                result = work(experiment, interrupts)
    except Interrupted as interrupt:
        _tell_how_to_resume(interrupt.number, command, options, words, resolved_output)
        return 128 + interrupt.number
    return DONE if result.is_success else FAILED


def _load(words: list[str], options: argparse.Namespace) -> "Experiment":
    from pipeline.config import load_experiment

    return load_experiment(words, options.config_dir, options.config_name)


def _sweep(experiment: "Experiment", interrupts: "Interrupts") -> "SweepResult":
    from pipeline.driver.sweep import sweep

    return sweep(experiment, interrupts)


def _add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config-dir",
        "--config-path",
        "-cd",
        "-cp",
        metavar="FOLDER",
        help="your own config folder, with any of experiment/, distribution/ and cluster/",
    )
    parser.add_argument(
        "--config-name",
        "-cn",
        metavar="NAME",
        help="the experiment: NAME.yaml at the top of the config folder, or else experiment=NAME",
    )
    parser.add_argument(
        "--cfg", "-c", choices=("job", "all"), help="print the final config, and run nothing"
    )
    # Hydra users type these from habit. Here every sweep is a multirun, and every config resolved.
    parser.add_argument("-m", "--multirun", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)


def _print_config(resolved: dict[str, object], notes: list[str]) -> None:
    import yaml

    from subdiv.text.terminal import say, tell

    for note in notes:
        tell("note", note)
    say(yaml.safe_dump(resolved, sort_keys=False, allow_unicode=True).rstrip())


@contextlib.contextmanager
def _recording_progress(output: str) -> Iterator[None]:
    """Create the progress file, if one is asked for, when the work stops after storing new rows."""
    from pipeline.store.location import Location
    from pipeline.store.shards import TABLES

    def stored() -> set[str]:
        return {name for table in TABLES for name in Location(output).table_files(table)}

    marker = os.environ.get(_PROGRESS_FILE)
    before = stored() if marker else set()
    try:
        yield
    except (Exception, KeyboardInterrupt):  # Ray may turn an interrupt into an error of its own
        with contextlib.suppress(OSError):
            if marker and stored() - before:
                Path(marker).touch()
        raise


def _tell_how_to_resume(
    signal_number: int,
    command: list[str],
    options: argparse.Namespace,
    words: list[str],
    resolved_output: str | None,
) -> None:
    arguments = []
    if options.config_dir:
        arguments += ["--config-dir", options.config_dir]
    if options.config_name:
        arguments += ["--config-name", options.config_name]
    if resolved_output:
        words = [word for word in words if not word.lstrip("+").startswith("output=")]
        words.append(f"output={resolved_output}")
    if _PROGRESS_FILE in os.environ:  # the script named its own cluster, which is about to end
        words = [word for word in words if not word.startswith(("cluster=", "cluster.address="))]
        to_type = [*arguments, *words]
        advice = "let the job requeue, or submit the Slurm script with"
    else:
        to_type = ["subdiv", *command, *arguments, *words]
        advice = "run" if resolved_output else "run the same command"
    shown = [hide_secrets(word) for word in to_type]
    if shown != to_type:
        advice += " (put the URI's credentials back)"
    stopped = f"Stopped by {signal.Signals(signal_number).name}. Finished shards are kept."
    with contextlib.suppress(OSError):  # the terminal may be gone
        print(f"\n{stopped} To resume, {advice}:\n  {shlex.join(shown)}", file=sys.stderr)
