"""`subdiv compile`: build every compiled loop now, so that no later command or call waits."""

import argparse
import os
import time

from pipeline.cli.main import DONE
from pipeline.worker import warmup
from subdiv.errors import InputError
from subdiv.kernels.cache_files import cache_folder, preferred_folder
from subdiv.text.phrases import counted
from subdiv.text.terminal import say, tell

_PORTABLE = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--portable",
        action="store_true",
        help="build for every CPU of this architecture, as an image or a mixed cluster needs",
    )
    parser.add_argument(
        "--workers",
        type=int,
        metavar="N",
        help="use N processes (default: one on each core)",
    )
    parser.epilog = "The code goes to SUBDIV_CACHE_DIR, or else, on Linux, to ~/.cache/subdiv."


def run(options: argparse.Namespace) -> int:
    if options.workers is not None and options.workers < 1:
        raise InputError(f"--workers must be 1 or more, not {options.workers}")
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        raise InputError("NUMBA_DISABLE_JIT is set, so nothing can be compiled")
    began = time.perf_counter()
    variables = _PORTABLE if options.portable else {}
    built, cached = _build(warmup.every_need(), options.workers, variables)
    if built:
        say(f"Compiled {counted(built, 'loop')} in {time.perf_counter() - began:.0f} s.")
    else:
        say(f"All {cached} loops are compiled already.")
    return DONE


def _build(needs: list[str], processes: int | None, variables: dict[str, str]) -> tuple[int, int]:
    """Compile the missing loops. Returns how many those were, and how many were cached before."""
    built = cached = 0
    with warmup.start_builder(needs, processes, variables) as builder:
        for event in builder.events():
            if "built" in event:
                built += 1
                say(f"  {event['seconds']:5.1f} s  {event['built']}")
                if event["refused"]:
                    raise OSError(f"cannot store compiled code: {event['refused'][0]}")
            else:  # the first event, which says what there is to do
                cached = event["cached"]
                if event["missing"]:
                    _announce(len(event["missing"]))
        if failure := builder.failure():
            raise OSError(f"the compilation failed: {failure}")
    return built, cached


def _announce(missing: int) -> None:
    if cache_folder() != preferred_folder():
        place = preferred_folder() or "a home folder"
        tell("warning", f"cannot use {place}, so the code goes where a reboot may delete it")
    say(f"Compiling {counted(missing, 'loop')} into {cache_folder()}")
