"""The `subdiv` command. Each subcommand is a module that loads only when it is called."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence

from pipeline.cli.arguments import Parser, hide_secrets
from subdiv._version import __version__
from subdiv.errors import InputError

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

COMMANDS = {
    "sweep": "run algorithms over a grid of generated instances, or resume such a run",
    "status": "show the progress and failures of a run",
    "report": "write a run's statistics, figures and HTML report",
    "replay": "rebuild the instance and allocations behind a row",
    "search": "hunt for an algorithm's worst case, or for a counterexample",
    "prove": "settle an existence question for all values at one size",
    "checker": "write a program that recomputes a claim about an instance, without subdiv",
    "solve": "divide the goods of one instance file",
    "check": "audit an allocation of an instance",
    "algorithms": "list the algorithms and their guarantees",
    "verify": "recompute the paper's examples and impossibilities",
    "compile": "compile everything now, so that no later command or call has to wait",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code. `argv` defaults to this process's arguments."""
    owns_the_process = argv is None
    if owns_the_process:
        # Python's collector would spend over half a second on the objects that numba and pandas
        # import, partly as they load and partly at exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    options = _parse(sys.argv[1:] if argv is None else list(argv))
    try:
        if owns_the_process and options.command == "sweep":
            _keep_arrow_from_pandas()
        code = options.run(options)
        sys.stdout.flush()
        return code
    except InputError as error:
        _print_error(error)
        return BAD_INPUT
    except BrokenPipeError:  # the reader left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        _print_error(error)
        return FAILED
    except KeyboardInterrupt:
        print("subdiv: interrupted", file=sys.stderr)
        return INTERRUPTED


def _parse(arguments: list[str]) -> argparse.Namespace:
    """The options, with the subcommand's function as `run` and its parser as `parser`."""
    parser = Parser(
        prog="subdiv",
        description="Fair division with subjective divisibility.",
        epilog="Exit codes: 0 done; 1 a guarantee or some work failed; 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"subdiv {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = summary[0].upper() + summary[1:] + "."
        command = commands.add_parser(name, help=summary, description=description)
        if arguments and arguments[0] == name:
            module = importlib.import_module(f"pipeline.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run, parser=command)
    return parser.parse_args(arguments)


class _NoPandas:
    """An import hook that makes pandas look absent."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _keep_arrow_from_pandas() -> None:
    """Keep Arrow from importing pandas, which would take a tenth of a short sweep's time.

    Arrow looks for pandas once, at its first conversion. If it finds none, it accepts no DataFrame
    from then on. That is safe, as a user's code runs in other processes.
    """
    import pyarrow as pa

    hook = _NoPandas()
    sys.meta_path.insert(0, hook)
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(hook)


def _print_error(error: Exception) -> None:
    print(f"subdiv: error: {hide_secrets(str(error))}", file=sys.stderr)


if __name__ == "__main__":
    sys.exit(main())
