"""Compile the loops that a sweep needs, once and on all cores, before its workers ask for them.

Without this, the first tasks would wait for one loop after another. What some work *needs* is a
list of words: ids of algorithms, and the steps named below. `builds_for` turns it into *builds*,
functions that each compile one loop or load it from the disk's cache.

`start_builder` runs this file as a program, which makes the missing builds in a pool of processes
and reports on its standard output. `load_loops` then finds them in the cache. It also compiles
whatever is still missing, so a builder that fails costs only time.
"""

import contextlib
import json
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import TYPE_CHECKING, Any, NoReturn

from pipeline.processes import ONE_THREAD, guarded_group
from subdiv.errors import InputError
from subdiv.kernels import compiler
from subdiv.kernels.cache_files import refusals
from subdiv.text.phrases import counted

if TYPE_CHECKING:
    from subdiv.engine.precompile import Builds

#: The steps that have loops of their own.
PARETO_STEP = "pareto step"
TIMING = "timing"
ANNEALING = "a search"
SINGLE_CALLS = "single calls"

# More would only take memory, as the slowest loop is a fifth of the whole.
_MOST_PROCESSES = 8

#: The needs whose loops this process has loaded.
_loaded: set[str] = set()


def every_need() -> list[str]:
    """List the needs of all that subdiv can do, for `subdiv compile`."""
    from subdiv.engine.precompile import WALKED_QUESTION
    from subdiv.engine.registry import ALGORITHMS

    return [*ALGORITHMS, WALKED_QUESTION, PARETO_STEP, TIMING, ANNEALING, SINGLE_CALLS]


def builds_for(needs: Collection[str]) -> "Builds":
    """Return the builds for these needs, by name.

    Own algorithms are left out: they are compiled when their file is first read.
    """
    from subdiv.engine.precompile import WALKED_QUESTION, single_call_builds, sweep_builds
    from subdiv.engine.registry import find_algorithm
    from subdiv.questions.question import names_questions

    built_in = []
    for name in needs:
        try:
            built_in.append(find_algorithm(name))
        except InputError:
            if names_questions(name):  # about a user's own notion
                built_in.append(find_algorithm(WALKED_QUESTION))
    builds = sweep_builds(built_in, pareto=PARETO_STEP in needs, timed=TIMING in needs)
    if SINGLE_CALLS in needs:
        builds |= single_call_builds()
    if ANNEALING in needs:
        from subdiv.search.precompile import annealing_builds

        builds |= annealing_builds()
    return builds


def load_loops(needs: Collection[str]) -> None:
    """Load or compile the loops in this process, so that no job's time includes that."""
    if _loaded.issuperset(needs):
        return
    builds = list(builds_for(needs).values())
    # The workers of a fresh node then compile different loops, and do not all wait for one.
    random.Random(os.getpid()).shuffle(builds)
    for build in builds:
        build()
    _loaded.update(needs)


class Builder:
    """A process that compiles whatever the cache lacks, with children of its own.

    A process can be stopped at once, unlike a thread inside LLVM, and keeps numba out of this one.
    """

    def __init__(self, process: "subprocess.Popen[str]", errors: Any) -> None:
        self._process = process
        self._errors = errors

    def events(self) -> Iterator[dict[str, Any]]:
        """Yield the process's reports as they come.

        The first has the number of loops that are `cached`, and the names of those `missing`. Each
        later one names a loop that was `built`, with its `seconds`, and the reasons if the disk has
        `refused` to store it.
        """
        assert self._process.stdout
        return map(json.loads, self._process.stdout)

    def failure(self) -> str | None:
        """Wait for the end. Returns the last line of the error, if there was one."""
        code = self._process.wait()
        if code == 0:
            return None
        self._errors.seek(0)
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"its process ended with code {code}"


@contextlib.contextmanager
def start_builder(
    needs: Collection[str], processes: int | None, variables: Mapping[str, str] | None = None
) -> Iterator[Builder]:
    """Start a builder, which ends with the context, as do its children.

    `processes` is None for one on each core. `variables` are added to its environment.
    """
    command = [sys.executable, "-P", "-m", __name__, str(processes or _usable_cores()), *needs]
    with contextlib.ExitStack() as stack:
        errors = stack.enter_context(tempfile.TemporaryFile())
        with guarded_group() as group:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                process_group=group,
                env={**os.environ, **ONE_THREAD, **(variables or {})},
            )
            yield Builder(stack.enter_context(process), errors)


@contextlib.contextmanager
def compiling_aside(needs: Collection[str], processes: int | None) -> Iterator[Callable[[], None]]:
    """Compile in the background, and yield a function that waits for that to end.

    If it fails, the workers compile for themselves and report the cause.
    """

    def follow(builder: Builder) -> None:
        with contextlib.suppress(ValueError):  # the pipe is closed, or cut off in a line
            for event in builder.events():
                if missing := event.get("missing"):
                    compiler.announce_compilation(counted(len(missing), "loop"))

    with start_builder(needs, processes) as builder:
        follower = threading.Thread(target=follow, args=(builder,), daemon=True)
        follower.start()
        yield follower.join


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _NotCachedError(Exception):
    pass


def _is_cached(build: Callable[[], object]) -> bool:
    """Try a build, but stop it at the moment when it would start to compile."""

    def refuse(loop: str) -> NoReturn:
        raise _NotCachedError

    try:
        with compiler.on_compile(refuse):
            build()
    except _NotCachedError:
        return False
    return True


def _build(needs: Collection[str], name: str) -> dict[str, Any]:
    began = time.perf_counter()
    with compiler.on_compile(lambda loop: None):
        builds_for(needs)[name]()
    return {"built": name, "seconds": time.perf_counter() - began, "refused": refusals()}


def _build_missing(needs: Collection[str], processes: int) -> None:
    """Do the builder's work, and print each of `Builder.events` as a line of JSON."""
    builds = builds_for(needs)
    missing = [name for name, build in builds.items() if not _is_cached(build)]
    print(json.dumps({"cached": len(builds) - len(missing), "missing": missing}), flush=True)
    if not missing:
        return
    # A fork has numba loaded already. It is safe, as only Arrow's allocator has another thread.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(min(processes, len(missing), _MOST_PROCESSES), context) as pool:
        for done in as_completed([pool.submit(_build, needs, name) for name in missing]):
            print(json.dumps(done.result()), flush=True)


if __name__ == "__main__":
    _build_missing(sys.argv[2:], int(sys.argv[1]))
    os._exit(0)  # Python would take half a second to tidy up numba's objects
