"""The child process: import the user's file from the text it was sent, then answer requests."""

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
from collections.abc import Callable
from fractions import Fraction
from multiprocessing.connection import Connection
from types import ModuleType
from typing import Any

import numpy as np

from pipeline.plugins.clock import SharedClock
from pipeline.plugins.comparison import Mismatch, differences
from pipeline.plugins.outline import Outline
from pipeline.plugins.sources import SourceFiles
from subdiv.engine.outcome import Outcome
from subdiv.errors import InputError
from subdiv.kernels.compiler import compiling_at_once, on_compile, on_pause
from subdiv.model.instance import Instance
from subdiv.notions.catalogue import Notion, trace_function
from subdiv.notions.formulas import Conditions
from subdiv.own.calls import Calls, ConventionError, Seeds, describe_error, seed_modules
from subdiv.own.functions import Function, OwnAlgorithm, check_metric, check_signature, measure
from subdiv.own.ids import to_json
from subdiv.shares import BatchShares


def serve(connection_fd: int, faults_fd: int, progress_fd: int) -> None:
    faulthandler.enable(faults_fd, all_threads=False)
    connection = Connection(connection_fd)
    # Only this process may hold the connection, or its death would look like a hang.
    os.set_inheritable(connection_fd, False)
    os.register_at_fork(after_in_child=connection.close)
    progress = np.frombuffer(mmap.mmap(progress_fd, 0), np.int64)
    try:
        session = _Session(connection.recv(), connection, progress)
        with on_pause(SharedClock(progress).set_paused), on_compile(session.announce):
            connection.send_bytes(session.attempt(session.load))
            while True:
                connection.send_bytes(session.attempt(session.answer, *connection.recv()))
    except (EOFError, OSError):
        os._exit(0)


class _Session:
    """A request names one of the methods from `compare` on, a function, and further arguments."""

    module: ModuleType

    def __init__(self, source: SourceFiles, connection: Connection, progress: np.ndarray) -> None:
        self.source, self.connection, self.progress = source, connection, progress
        self.algorithms: dict[tuple[int, str], OwnAlgorithm] = {}

    def attempt(self, action: Callable[..., Any], *arguments: Any) -> bytes:
        try:
            return pickle.dumps(("ok", action(*arguments), ""), pickle.HIGHEST_PROTOCOL)
        except BaseException as error:  # sys.exit() in the user's code is one more error
            return pickle.dumps(("error", None, describe_error(error, self.source.name_line)))

    def announce(self, loop: str) -> None:
        with contextlib.suppress(OSError):  # a process that the user has forked has no connection
            self.connection.send(("compiling", None, loop))

    def load(self) -> None:
        for name in self.source.modules:  # the user may have a `pipeline` of her own
            sys.modules.pop(name, None)
        sys.meta_path.insert(0, _Importer(self.source))
        seed_modules(0)
        self.module = importlib.import_module(self.source.main_module)

    def answer(self, method: str, name: str, *arguments: Any) -> Any:
        function = getattr(self.module, name, None)
        if not callable(function):
            known = ", ".join(
                key
                for key, value in vars(self.module).items()
                if callable(value) and getattr(value, "__module__", None) == self.module.__name__
            )
            raise ConventionError(f"{self.source.main} has no function {name}. It has: {known}")
        return getattr(self, method)(function, *arguments)

    def compare(self, function: Function, original: Outline) -> list[Mismatch]:
        return list(differences(original, function, self.module))

    def inspect(
        self, function: Function, kind: str, own_name: str, given: dict[str, Any]
    ) -> dict[str, Any]:
        """The fields of its `Plugin` that only the function itself can tell."""
        found: dict[str, Any] = {"summary": (inspect.getdoc(function) or "").partition("\n")[0]}
        if kind == "metrics":
            check_metric(function)
        elif kind == "notions":
            try:
                notion = Notion.of(function, own_name)
            except InputError as error:
                raise ConventionError(str(error)) from None
            defaults = {name: _as_exact_json(item) for name, item in notion.defaults}
            found = {"summary": notion.title, "parameters": defaults}
        elif kind == "distributions":
            defaults = check_signature(function, ("rng", "agents", "goods"), given) | given
            found["parameters"] = {name: _as_json(name, item) for name, item in defaults.items()}
        else:
            algorithm = self._algorithm(function, given)
            found |= {"needs_shares": algorithm.needs_shares, "is_compiled": algorithm.is_compiled}
            found["parameters"] = {}
            for name, default in algorithm.defaults.items():
                with contextlib.suppress(ConventionError):  # it then always keeps its default
                    found["parameters"][name] = _as_json(name, default)
        return found

    def allocate(
        self, function: Function, given: dict[str, Any], shares: BatchShares, *calling: Any
    ) -> tuple[Outcome, int]:
        outcome, done = self._algorithm(function, given).allocate(shares, self._calls(*calling))
        part = outcome.part(0, done)
        part.held = part.held.astype(np.min_scalar_type(part.ticks.max()))  # less to send
        return part, done

    def measure(
        self, function: Function, allocations: Outcome, shares: BatchShares, *calling: Any
    ) -> tuple[Any, int]:
        outcome = Outcome.empty(shares.batch)
        outcome.insert(0, allocations)
        (values, failures), done = measure(function, shares, outcome, self._calls(*calling))
        return (values[:done], failures), done

    def draw(
        self, function: Function, seed: int, rng: Any, agents: int, goods: int, given: Any
    ) -> Instance | np.ndarray:
        seed_modules(seed)
        self.progress[0] = 0
        with compiling_at_once():
            return _read_drawn(function(rng, agents, goods, **given), agents, goods)

    def trace(self, function: Function, *arguments: Any) -> Conditions | str:
        """A notion's conditions, or else its mistake with the line in the user's own file."""

        def original(place: re.Match[str]) -> str:  # the file may be a copy out of a notebook
            return self.source.name_line(function.__code__.co_filename, int(place[1])) or place[0]

        seed_modules(0)
        self.progress[0] = 0
        try:
            with compiling_at_once():
                return trace_function(function, *arguments)
        except InputError as error:
            return re.sub(rf"{re.escape(self.source.main)}, line (\d+)", original, str(error))

    def _algorithm(self, function: Function, given: dict[str, Any]) -> OwnAlgorithm:
        key = id(function), json.dumps(given)
        if key not in self.algorithms:
            algorithm = OwnAlgorithm(function, given)
            algorithm.prepare()
            self.algorithms[key] = algorithm
        return self.algorithms[key]

    def _calls(self, seeds: Seeds, patience: float, fail_fast: bool) -> Calls:
        name_line = self.source.name_line
        return Calls(seeds, patience, fail_fast, progress=self.progress, name_line=name_line)


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves the modules that were sent, so that an edit on disk cannot change a running sweep."""

    def __init__(self, source: SourceFiles) -> None:
        self.source = source

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        file = self.source.modules.get(name, "")
        has_parts = any(module.startswith(f"{name}.") for module in self.source.modules)
        if not file and not has_parts:
            return None
        is_package = has_parts or file.endswith("__init__.py")
        origin = os.path.join(self.source.folder, file)
        spec = importlib.machinery.ModuleSpec(name, self, origin=origin, is_package=is_package)
        spec.has_location = bool(file)
        return spec

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__ in self.source.modules:
            text, file = self.source.files[self.source.modules[module.__name__]], module.__file__
            linecache.cache[str(file)] = (len(text), None, text.splitlines(True), str(file))
            exec(compile(text, str(file), "exec"), vars(module))


def _as_json(name: str, default: Any) -> Any:
    """Parameters are stored as JSON, so each must survive that."""
    try:
        return json.loads(to_json(name, default))
    except InputError as error:
        raise ConventionError(f"the default of {error}") from None


def _as_exact_json(value: Any) -> Any:
    """A notion's parameter, with fractions as text such as "9/10"."""
    if isinstance(value, tuple):
        return list(map(_as_exact_json, value))
    return str(value) if isinstance(value, Fraction) else value


def _read_drawn(result: Any, agents: int, goods: int) -> Instance | np.ndarray:
    if (
        type(result) is np.ndarray
        and result.shape == (agents, goods)
        and (result.dtype == np.float64 or np.can_cast(result.dtype, np.int64))
        and ((result >= 0) & np.isfinite(result)).all()
    ):
        return np.array(result, np.float64 if result.dtype.kind == "f" else np.int64)
    try:
        instance = result if isinstance(result, Instance) else Instance(result)
    except InputError as error:
        raise ConventionError(f"the distribution returned no table of values: {error}") from None
    if (size := (len(instance.agents), len(instance.goods))) != (agents, goods):
        wanted = f"{agents} x {goods}"
        raise ConventionError(f"the distribution returned {size[0]} x {size[1]}, not {wanted}")
    if instance is result or instance.has_cakes:
        plain = object.__new__(Instance)  # not the user's subclass, which only she can import
        vars(plain).update({name: getattr(instance, name) for name in Instance.__match_args__})
        return plain
    return np.array(instance.values, object).reshape(agents, goods)
