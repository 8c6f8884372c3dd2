"""The child process: import the user's file from the text that was sent, then answer requests.

This is the only process of a sweep in which the user's code runs. It never reads her file from
disk, so an edit cannot change a running sweep, and a replay needs none of her files.

A reply must hold only plain data and subdiv's own classes. The parent cannot unpickle one of the
user's classes, as it has not imported her file.
"""

import contextlib
import faulthandler
import importlib
import importlib.abc
import importlib.machinery
import inspect
import json
import linecache
import mmap
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from multiprocessing.connection import Connection
from types import ModuleType
from typing import Any

import numpy as np

from pipeline.plugins.comparison import Mismatch, differences
from pipeline.plugins.outline import Outline
from pipeline.plugins.protocol import COMPILING, Reply, Request, SharedClock
from pipeline.plugins.sources import SourceFiles
from subdiv.engine.outcome import Outcome
from subdiv.errors import InputError
from subdiv.kernels.compiler import compiling_at_once, on_compile
from subdiv.kernels.pauses import on_pause
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import Notion, trace_function
from subdiv.notions.formulas import Conditions
from subdiv.own.calls import CURRENT_ROW, Calls, ConventionError, describe_error, seed_modules
from subdiv.own.functions import (
    Function,
    Measured,
    OwnAlgorithm,
    check_metric,
    check_signature,
    measure,
)
from subdiv.own.ids import to_json
from subdiv.shares import BatchShares


def serve(connection_fd: int, faults_fd: int, progress_fd: int) -> None:
    """Answer the supervisor until it closes the connection. It has opened these three files."""
    faulthandler.enable(faults_fd, all_threads=False)
    connection = Connection(connection_fd)
    # Only this process may hold the connection, or its death would look like a hang.
    os.set_inheritable(connection_fd, False)
    os.register_at_fork(after_in_child=connection.close)
    progress = np.frombuffer(mmap.mmap(progress_fd, 0), np.int64)
    try:
        session = _Session(connection.recv(), connection, progress)
        with on_pause(SharedClock(progress).set_paused), on_compile(session.announce):
            session.reply(session.load)
            while True:
                session.reply(session.answer, connection.recv())
    except (EOFError, OSError):
        os._exit(0)  # without waiting for threads that the user has started


class _Session:
    """The user's imported file, and the actions that a `Request` can name."""

    module: ModuleType

    def __init__(self, source: SourceFiles, connection: Connection, progress: np.ndarray) -> None:
        self.source = source
        self.connection = connection
        self.progress = progress
        #: Those checked and compiled so far, by the function's id and its parameters as JSON.
        self.algorithms: dict[tuple[int, str], OwnAlgorithm] = {}

    def reply(self, action: Callable[..., Any], *arguments: Any) -> None:
        """Send the result of an action, or its error. Pickling the result may be what fails."""
        try:
            message = pickle.dumps(Reply("ok", action(*arguments)), pickle.HIGHEST_PROTOCOL)
        except BaseException as error:  # sys.exit() in the user's code is one more error
            cause = describe_error(error, self.source.name_line)
            message = pickle.dumps(Reply("error", None, cause))
        self.connection.send_bytes(message)

    def announce(self, loop: str) -> None:
        with contextlib.suppress(OSError):  # a process that the user has forked has no connection
            self.connection.send(Reply(COMPILING, None, loop))

    def load(self) -> None:
        for name in self.source.modules:  # the user may have a `pipeline` of her own
            sys.modules.pop(name, None)
        sys.meta_path.insert(0, _Importer(self.source))
        seed_modules(0)  # so that a table drawn at import is the same on every worker
        self.module = importlib.import_module(self.source.main_module)

    def answer(self, request: Request) -> Any:
        function = getattr(self.module, request.function, None)
        if not callable(function):
            known = ", ".join(
                name
                for name, value in vars(self.module).items()
                if callable(value) and getattr(value, "__module__", None) == self.module.__name__
            )
            raise ConventionError(
                f"{self.source.main} has no function {request.function}. It has: {known}"
            )
        return getattr(self, request.action)(function, **request.arguments)

    # The actions. `capture` asks for the first, and the methods of `Plugin` for the others.

    def compare(self, function: Function, original: Outline) -> list[Mismatch]:
        return list(differences(original, function, self.module))

    def inspect(
        self, function: Function, kind: str, name: str, parameters: dict[str, Any]
    ) -> dict[str, Any]:
        """Check a function, and return the fields of its `Plugin` that only it can tell."""
        if kind == "notions":
            return _notion_fields(function, name)
        fields: dict[str, Any] = {"summary": (inspect.getdoc(function) or "").partition("\n")[0]}
        if kind == "metrics":
            check_metric(function)
        elif kind == "distributions":
            defaults = check_signature(function, ("rng", "agents", "goods"), parameters)
            defaults |= parameters
            fields["parameters"] = {key: _as_json(key, item) for key, item in defaults.items()}
        else:
            fields |= _algorithm_fields(self._algorithm(function, parameters))
        return fields

    def allocate(
        self, function: Function, parameters: dict[str, Any], shares: BatchShares, calls: Calls
    ) -> tuple[Outcome, int]:
        algorithm = self._algorithm(function, parameters)
        outcome, done = algorithm.allocate(shares, self._watched(calls))
        part = outcome.part(0, done)
        part.held = part.held.astype(np.min_scalar_type(part.ticks.max()))  # less to send
        return part, done

    def measure(
        self, function: Function, allocations: Outcome, shares: BatchShares, calls: Calls
    ) -> tuple[Measured, int]:
        outcome = Outcome.empty(shares.batch)
        outcome.insert(0, allocations)
        measured, done = measure(function, shares, outcome, self._watched(calls))
        return Measured(measured.values[:done], measured.failures), done

    def draw(
        self, function: Function, seed: int, arguments: tuple[Any, int, int, dict[str, Any]]
    ) -> Instance | np.ndarray:
        rng, agents, goods, parameters = arguments
        with self._single_call(seed):
            return _read_drawn(function(rng, agents, goods, **parameters), agents, goods)

    def trace(
        self,
        function: Function,
        agents: int,
        parameters: tuple[tuple[str, Any], ...],
        unknown_alpha: bool,
    ) -> Conditions | str:
        """Return a notion's conditions, or else the message that says what is wrong with it."""

        def original_line(place: re.Match[str]) -> str:  # the file may be a copy of a notebook's
            return self.source.name_line(function.__code__.co_filename, int(place[1])) or place[0]

        try:
            with self._single_call(seed=0):
                return trace_function(function, agents, parameters, unknown_alpha)
        except InputError as error:
            return re.sub(rf"{re.escape(self.source.main)}, line (\d+)", original_line, str(error))

    def _algorithm(self, function: Function, parameters: dict[str, Any]) -> OwnAlgorithm:
        key = id(function), json.dumps(parameters)
        if key not in self.algorithms:
            algorithm = OwnAlgorithm(function, parameters)
            algorithm.prepare()
            self.algorithms[key] = algorithm
        return self.algorithms[key]

    def _watched(self, calls: Calls) -> Calls:
        """Make a pass report its rows to the supervisor, and name lines as the user knows them."""
        return replace(calls, progress=self.progress, name_line=self.source.name_line)

    @contextlib.contextmanager
    def _single_call(self, seed: int) -> Iterator[None]:
        """Do for one call what `Calls.each_row` does. Naming a row starts the time limit."""
        seed_modules(seed)
        self.progress[CURRENT_ROW] = 0
        with compiling_at_once():
            yield


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the user's modules from the texts that were sent, ahead of any file on disk."""

    def __init__(self, source: SourceFiles) -> None:
        self.source = source

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        file = self.source.modules.get(name, "")  # a folder without __init__.py has none
        has_submodules = any(module.startswith(f"{name}.") for module in self.source.modules)
        if not file and not has_submodules:
            return None
        is_package = has_submodules or file.endswith("__init__.py")
        origin = os.path.join(self.source.folder, file)
        spec = importlib.machinery.ModuleSpec(name, self, origin=origin, is_package=is_package)
        spec.has_location = bool(file)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ not in self.source.modules:
            return
        text = self.source.files[self.source.modules[module.__name__]]
        file = str(module.__file__)
        # Tracebacks and `inspect` then read this text too, and not the file.
        linecache.cache[file] = (len(text), None, text.splitlines(True), file)
        exec(compile(text, file, "exec"), vars(module))


def _algorithm_fields(algorithm: OwnAlgorithm) -> dict[str, Any]:
    parameters = {}
    for name, default in algorithm.defaults.items():
        with contextlib.suppress(ConventionError):  # one that is not JSON always keeps its default
            parameters[name] = _as_json(name, default)
    return {
        "parameters": parameters,
        "needs_shares": algorithm.needs_shares,
        "is_compiled": algorithm.is_compiled,
    }


def _notion_fields(function: Function, name: str) -> dict[str, Any]:
    try:
        notion = Notion.of(function, name)
    except InputError as error:
        raise ConventionError(str(error)) from None
    parameters = {key: _as_exact_json(default) for key, default in notion.defaults}
    return {"summary": notion.title, "parameters": parameters}


def _as_json(name: str, default: Any) -> Any:
    """Return a parameter's default as the manifest's JSON will give it back, or refuse it."""
    try:
        return json.loads(to_json(name, default))
    except InputError as error:
        raise ConventionError(f"the default of {error}") from None


def _as_exact_json(value: Any) -> Any:
    """Return a notion's parameter as plain JSON values, with fractions as text such as "9/10"."""
    if isinstance(value, tuple):
        return list(map(_as_exact_json, value))
    return str(value) if isinstance(value, Fraction) else value


def _read_drawn(result: Any, agents: int, goods: int) -> Instance | np.ndarray:
    """Check what a distribution returned, and put it in a form that the parent can unpickle.

    An `Instance` brings its own flags of divisibility. An array, [n, m], leaves them to the cell.
    """
    if _is_table_of_numbers(result, agents, goods):  # the usual case, which needs no fractions
        return np.array(result, np.float64 if result.dtype.kind == "f" else np.int64)
    try:
        instance = result if isinstance(result, Instance) else Instance(result)
    except InputError as error:
        raise ConventionError(f"the distribution returned no table of values: {error}") from None
    if (len(instance.agents), len(instance.goods)) != (agents, goods):
        size = f"{len(instance.agents)} x {len(instance.goods)}"
        raise ConventionError(f"the distribution returned {size}, not {agents} x {goods}")
    if instance is result or instance.has_cakes:
        plain = object.__new__(Instance)  # not the user's subclass, which only she can import
        vars(plain).update({name: getattr(instance, name) for name in Instance.__match_args__})
        return plain
    return np.array(instance.values, object).reshape(agents, goods)


def _is_table_of_numbers(result: Any, agents: int, goods: int) -> bool:
    if type(result) is not np.ndarray or result.shape != (agents, goods):
        return False
    if result.dtype != np.float64 and not np.can_cast(result.dtype, np.int64):
        return False
    return bool(((result >= 0) & np.isfinite(result)).all())
