"""The user's functions as plain data, which reaches any worker and is stored with a run."""

import dataclasses
import hashlib
import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pipeline.plugins.sources import SourceFiles
from pipeline.plugins.supervisor import Reply, supervisor_of
from subdiv.checks.notions import Guarantee
from subdiv.engine.outcome import STATUSES, Outcome
from subdiv.engine.registry import Algorithm, find_algorithm
from subdiv.errors import InputError
from subdiv.kernels.compiler import note, on_compile
from subdiv.notions.catalogue import Notion, find_notion
from subdiv.notions.formulas import Conditions
from subdiv.notions.ids import to_default, to_text
from subdiv.own.calls import BETWEEN_CALLS, Seeds
from subdiv.own.entries import read_guarantee, variant_id
from subdiv.own.functions import Measured
from subdiv.own.ids import split_id
from subdiv.questions.question import Question
from subdiv.shares import BatchShares
from subdiv.text.phrases import unknown

KINDS = ("algorithms", "distributions", "metrics", "notions")

#: The fields that manifests store under other names.
_STORED_AS = {"source": "bundle", "stated_guarantee": "promise"}
_NOT_STORED = ("own_notions", "traced")
#: A notion only records a formula, so one that takes this long has hung.
_SECONDS_TO_TRACE = 60.0


@dataclass(frozen=True)
class CallLimits:
    """When a pass over a batch ends early. It always takes at least one row."""

    #: Seconds for each call.
    time_limit: float | None = None
    #: Seconds after which no further row is begun.
    patience: float = math.inf
    #: Stop after the first row on which the function fails.
    fail_fast: bool = False


@dataclass(frozen=True)
class Plugin:
    """One function. Its methods run it in a child process, which is replaced if it dies."""

    id: str
    source: SourceFiles
    function: str
    #: The first line of its docstring, or a notion's label.
    summary: str = ""
    #: For an algorithm: the only number of agents that it supports, or None for any.
    agents: int | None = None
    #: For an algorithm: its guarantee as the config states it.
    stated_guarantee: dict[str, Any] = field(default_factory=dict, hash=False)
    #: For any but a metric: its parameters and their defaults.
    parameters: dict[str, Any] = field(default_factory=dict, hash=False)
    #: False if it cannot read the maximin shares, so that they need not be sent to it.
    needs_shares: bool = True
    #: For an algorithm: whether it stands under `@subdiv.compiled`.
    is_compiled: bool = False
    #: For an algorithm: the user's notions, which its guarantee may name.
    own_notions: Mapping[str, Notion] = field(default_factory=dict, compare=False, repr=False)
    #: For a notion: what its function gave so far. This goes to the workers with each task, so
    #: they all use the same formulas, and none of them has to start a child.
    traced: dict[str, Conditions] = field(default_factory=dict, compare=False, repr=False)

    def supports(self, agents: int) -> bool:
        return self.agents in (None, agents)

    def check_size(self, agents: int, goods: int) -> None:
        """Refuse any mistake that the notions of an algorithm's guarantee show at this size."""
        for notion in self.guarantee.notions:
            notion.conditions(agents, goods)

    @cached_property
    def guarantee(self) -> Guarantee:
        return read_guarantee(self.stated_guarantee, self.own_notions)

    def as_notion(self) -> Notion:
        """A notion that runs none of the user's code until it is asked for its conditions."""
        defaults = tuple((key, to_default(key, item)) for key, item in self.parameters.items())
        return Notion(self.id, self.summary, self._trace, defaults, source=self.as_text)

    @property
    def as_text(self) -> tuple[str, str, dict[str, str]]:
        """The text of its file, its name there, and the texts of the modules beside it."""
        modules = {name: self.source.files[path] for name, path in self.source.modules.items()}
        return modules.pop(self.source.main_module), self.function, modules

    @cached_property
    def code_hash(self) -> str:
        """Changes with whatever could change a row: the code in use, and the guarantee."""
        parts = [self.source.code_hash(self.function), self.stated_guarantee]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]

    def is_same_as(self, stored: "Plugin") -> bool:
        """Whether this function may add rows to those of a stored one."""
        if self.code_hash == stored.code_hash:
            return True
        is_completed = self.source.completes(stored.source, stored.function)
        return is_completed and self.stated_guarantee == stored.stated_guarantee

    def inspect(self, kind: str, parameters: Mapping[str, Any]) -> "Plugin":
        """Import the file, check the signature and compile. Returns what that finds, filled in."""
        supervisor = supervisor_of(self.source)
        supervisor.forget_failure()
        text = f"Compiling {self.id}. This takes some seconds after each edit."
        with on_compile(lambda _: note(text)):
            request = "inspect", self.function, kind, self.id, dict(parameters)
            reply = supervisor.ask(request, None)
        if reply.status != "ok":
            raise InputError(reply.message)
        return replace(self, **reply.value)

    def variant(self, values: Mapping[str, Any]) -> str:
        """The id of this algorithm with these values for its parameters, which must compile."""
        for name in values:
            if name not in self.parameters:
                raise unknown(f"parameter of {self.id}", name, self.parameters)
        algorithm = variant_id(self.id, values, self.parameters)
        if algorithm != self.id:
            try:
                self.inspect("algorithms", split_id(algorithm)[1])
            except InputError as error:
                raise InputError(f"{algorithm}: {error}") from None
        return algorithm

    def allocate(
        self, parameters: Mapping[str, Any], shares: BatchShares, seeds: Seeds, limits: CallLimits
    ) -> tuple[Outcome, int]:
        """An algorithm's allocations, unchecked, and the rows done.

        It runs on the batch of `shares`, from the first row on, as far as there are seeds.
        """
        outcome, done = Outcome.empty(shares.batch, timed=True), 0
        if self.needs_shares:
            shares.compute_all()  # here, so that the time limit is the user's alone

        def request(start: int, stop: int) -> tuple[Any, ...]:
            part = shares[start:stop]
            if not self.needs_shares:
                part = BatchShares(part.batch, part.precision, compile=False)
            return "allocate", self.function, dict(parameters), part, seeds[start:stop]

        for start, done, reply in self._in_parts(request, len(seeds.indices), limits):  # noqa: B007
            if reply.status == "ok":
                outcome.insert(start, reply.value)
            else:
                outcome.fail(start, STATUSES.index(reply.status), reply.message)
        return outcome, done

    def measure(
        self, shares: BatchShares, outcome: Outcome, seeds: Seeds, limits: CallLimits
    ) -> tuple[Measured, int]:
        """A metric of `outcome`'s allocations, as far as there are seeds, and the rows done."""
        measured, done = Measured.empty(len(shares.batch)), 0
        shares.compute_all()

        def request(start: int, stop: int) -> tuple[Any, ...]:
            allocations = outcome.part(start, stop)
            return "measure", self.function, allocations, shares[start:stop], seeds[start:stop]

        for start, done, reply in self._in_parts(request, len(seeds.indices), limits):
            if reply.status == "ok":
                measured.values[start:done], failures = reply.value
                measured.failures.update({start + row: why for row, why in failures.items()})
            elif outcome.allocation(start) is not None:
                measured.failures[start] = STATUSES.index(reply.status), reply.message
        return measured, done

    def draw(self, arguments: tuple[Any, ...], seed: int, time_limit: float | None) -> Reply:
        """Call a distribution with `rng`, agents, goods and a dict of its parameters.

        The reply's value is an `Instance`, or an array of values.
        """
        return supervisor_of(self.source).ask(("draw", self.function, seed, *arguments), time_limit)

    def _trace(
        self, agents: int, parameters: tuple[tuple[str, Any], ...], unknown_alpha: bool
    ) -> Conditions:
        key = to_text([agents, parameters, unknown_alpha])  # in which 1 is not True
        if key not in self.traced:
            request = "trace", self.function, agents, parameters, unknown_alpha
            reply = supervisor_of(self.source).ask(request, _SECONDS_TO_TRACE)
            if reply.status != "ok":
                raise InputError(f"the notion {self.id}, with {agents} agents: {reply.message}")
            if isinstance(reply.value, str):
                raise InputError(reply.value)
            self.traced[key] = reply.value
        return self.traced[key]

    def _in_parts(
        self, request: Callable[[int, int], tuple[Any, ...]], rows: int, limits: CallLimits
    ) -> Iterator[tuple[int, int, Reply]]:
        """Consecutive ranges of rows with their replies. A row that hangs or crashes is alone.

        The child's answers for the rows before such a row die with it, and are asked for again.
        """
        deadline, start = time.monotonic() + limits.patience, 0
        fatal: dict[int, Reply] = {}
        while start < rows:
            if start in fatal:
                yield start, start + 1, fatal.pop(start)
                start += 1
                if limits.fail_fast or (not fatal and time.monotonic() > deadline):
                    return
                continue
            stop = min(fatal, default=rows)
            patience = math.inf if fatal else deadline - time.monotonic()
            message = *request(start, stop), patience, limits.fail_fast
            reply = supervisor_of(self.source).ask(message, limits.time_limit)
            if reply.status != "ok":
                is_one_row = reply.status != "error" or reply.row != BETWEEN_CALLS
                failed = [start + max(reply.row, 0)] if is_one_row else range(start, stop)
                fatal |= dict.fromkeys(failed, reply)
                continue
            value, done = reply.value
            yield start, start + done, replace(reply, value=value)
            if (start := start + done) < stop:
                return


@dataclass(frozen=True)
class Plugins:
    """All of an experiment's own functions, each kind by name."""

    algorithms: dict[str, Plugin] = field(default_factory=dict, hash=False)
    distributions: dict[str, Plugin] = field(default_factory=dict, hash=False)
    metrics: dict[str, Plugin] = field(default_factory=dict, hash=False)
    notions: dict[str, Plugin] = field(default_factory=dict, hash=False)
    #: The built-ins and questions whose ids were read so far.
    _entries: dict[str, Algorithm] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )

    @cached_property
    def own_notions(self) -> dict[str, Notion]:
        """By name. They come before built-ins of the same name."""
        return {name: plugin.as_notion() for name, plugin in self.notions.items()}

    def notion(self, notion: str) -> Notion:
        """The notion with this id, built in or own."""
        return find_notion(notion, self.own_notions)

    def own_algorithm(self, algorithm: str) -> Plugin | None:
        """The function behind an id, with or without parameters. None for a built-in."""
        return self.algorithms.get(algorithm.partition("(")[0])

    def algorithm(self, algorithm: str) -> Plugin | Algorithm:
        """The entry for an id. An own algorithm comes before a built-in of the same name."""
        return self.own_algorithm(algorithm) or self.built_in(algorithm)

    def built_in(self, algorithm: str) -> Algorithm:
        """The entry for the id of a built-in algorithm, or of a question about any notions."""
        if algorithm not in self._entries:
            self._entries[algorithm] = find_algorithm(algorithm, notions=self.own_notions)
        return self._entries[algorithm]

    def question(self, algorithm: str) -> Question | None:
        """The question with this id. None for an algorithm or a solver."""
        return None if self.own_algorithm(algorithm) else self.built_in(algorithm).question

    def find_problem(self) -> str | None:
        """Why some function cannot run on this machine, such as a package that is missing."""
        try:
            for kind in KINDS:
                for plugin in getattr(self, kind).values():
                    plugin.inspect(kind, plugin.parameters if kind == "distributions" else {})
        except InputError as error:
            return str(error)
        return None

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, sources included."""

        def write(plugin: Plugin) -> dict[str, Any]:
            entry = dataclasses.asdict(replace(plugin, own_notions={}, traced={}))
            return {_STORED_AS.get(k, k): v for k, v in entry.items() if k not in _NOT_STORED}

        return {kind: {n: write(p) for n, p in getattr(self, kind).items()} for kind in KINDS}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Plugins":
        """The inverse of `to_dict`. It runs none of the code."""
        fields = {key: name for name, key in _STORED_AS.items()}

        def read(entry: dict[str, Any]) -> Plugin:
            entry = entry | {"bundle": SourceFiles(**entry["bundle"])}
            return Plugin(**{fields.get(key, key): value for key, value in entry.items()})

        plugins = cls(*({n: read(e) for n, e in stored.get(kind, {}).items()} for kind in KINDS))
        for name, plugin in plugins.algorithms.items():
            plugins.algorithms[name] = replace(plugin, own_notions=plugins.own_notions)
        return plugins
