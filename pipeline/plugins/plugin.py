"""The user's functions as plain data, which reaches any worker and is stored with a run.

A `Plugin` holds source text and facts about it, never the function itself. So it can be pickled and
stored as JSON, and reading a run executes nothing. Each method that needs the function sends a
request to the child process for its file.

Manifests hold `Plugins.to_dict()`, whose keys are the names of the fields of `Plugin` and
`SourceFiles`. If you rename a field, keep its stored name in `_STORED_AS`. Give a new one a
default, so that stored runs still load. The value of `Plugin.code_hash` must never change.
"""

import dataclasses
import hashlib
import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pipeline.plugins.protocol import Reply, Request
from pipeline.plugins.sources import SourceFiles
from pipeline.plugins.supervisor import supervisor_of
from subdiv.checks.guarantees import Guarantee
from subdiv.engine.outcome import Outcome
from subdiv.engine.registry import Algorithm, find_algorithm
from subdiv.errors import InputError
from subdiv.kernels.compiler import note, on_compile
from subdiv.model.answers import STATUSES
from subdiv.notions.catalogue import Notion, find_notion
from subdiv.notions.formulas import Conditions
from subdiv.notions.ids import to_default, to_text
from subdiv.own.calls import BETWEEN_CALLS, Calls, Seeds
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


class _Part(NamedTuple):
    """The rows from `start` up to `stop`, with the child's result for them, or one failed row."""

    start: int
    stop: int
    reply: Reply


@dataclass(frozen=True)
class Plugin:
    """One function. Its methods run it in a child process, which is replaced if it dies."""

    #: The name that the user gave it, which rows and configs show.
    id: str
    source: SourceFiles
    #: Its name within its file.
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
    #: For a notion: the formulas recorded from its function so far. They go to the workers with
    #: each task, so all use the same formulas, and none of them has to start a child.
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
        """Return it as a notion. Its code runs only once the notion is asked for its conditions."""
        defaults = tuple((key, to_default(key, item)) for key, item in self.parameters.items())
        return Notion(self.id, self.summary, self._trace, defaults, source=self.as_text)

    @property
    def as_text(self) -> tuple[str, str, dict[str, str]]:
        """The text of its file, its name there, and the texts of the modules beside it."""
        modules = {name: self.source.files[path] for name, path in self.source.modules.items()}
        return modules.pop(self.source.main_module), self.function, modules

    @cached_property
    def code_hash(self) -> str:
        """The digest that a run stores. It covers the code in use and the stated guarantee."""
        parts = [self.source.code_hash(self.function), self.stated_guarantee]
        return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]

    def is_same_as(self, stored: "Plugin") -> bool:
        """Whether this function may add rows to those of a stored one."""
        if self.code_hash == stored.code_hash:
            return True
        completes_draft = self.source.completes(stored.source, stored.function)
        return completes_draft and self.stated_guarantee == stored.stated_guarantee

    def inspect(self, kind: str, parameters: Mapping[str, Any]) -> "Plugin":
        """Have the child import the file, check the signature and compile, or raise `InputError`.

        Returns a copy with the fields that only the function can tell, such as its parameters.
        """
        supervisor = supervisor_of(self.source)
        supervisor.forget_failure()
        arguments = {"kind": kind, "name": self.id, "parameters": dict(parameters)}
        text = f"Compiling {self.id}. This takes some seconds after each edit."
        with on_compile(lambda _: note(text)):
            reply = supervisor.ask(Request("inspect", self.function, arguments), None)
        if reply.status != "ok":
            raise InputError(reply.message)
        return replace(self, **reply.value)

    def variant(self, values: Mapping[str, Any]) -> str:
        """Return the id of this algorithm with these values, after checking that it takes them."""
        for name in values:
            if name not in self.parameters:
                raise unknown(f"parameter of {self.id}", name, self.parameters)
        algorithm = variant_id(self.id, values, self.parameters)
        if algorithm != self.id:
            _, parameters = split_id(algorithm)  # as a worker will read them
            try:
                self.inspect("algorithms", parameters)
            except InputError as error:
                raise InputError(f"{algorithm}: {error}") from None
        return algorithm

    def allocate(
        self, parameters: Mapping[str, Any], shares: BatchShares, seeds: Seeds, limits: CallLimits
    ) -> tuple[Outcome, int]:
        """Run an algorithm. Return its unjudged allocations, and how many rows are done.

        It runs on the batch of `shares`, from the first row on, as far as there are seeds.
        """
        if self.needs_shares:
            shares.compute_all()  # here, so that the time limit is the user's alone

        def arguments_for(start: int, stop: int) -> dict[str, Any]:
            sent = shares[start:stop]
            if not self.needs_shares:  # then the instances go alone
                sent = BatchShares(sent.batch, sent.precision, compile=False)
            return {"parameters": dict(parameters), "shares": sent}

        outcome = Outcome.empty(shares.batch, timed=True)
        done = 0
        for start, stop, reply in self._in_parts("allocate", arguments_for, seeds, limits):
            if reply.status == "ok":
                outcome.insert(start, reply.value)
            else:
                outcome.fail(start, STATUSES.index(reply.status), reply.message)
            done = stop
        return outcome, done

    def measure(
        self, shares: BatchShares, outcome: Outcome, seeds: Seeds, limits: CallLimits
    ) -> tuple[Measured, int]:
        """Run a metric on `outcome`, as far as there are seeds. Return it, and the rows done."""
        shares.compute_all()

        def arguments_for(start: int, stop: int) -> dict[str, Any]:
            return {"allocations": outcome.part(start, stop), "shares": shares[start:stop]}

        measured = Measured.empty(len(shares.batch))
        done = 0
        for start, stop, reply in self._in_parts("measure", arguments_for, seeds, limits):
            if reply.status == "ok":
                measured.values[start:stop] = reply.value.values
                for row, failure in reply.value.failures.items():
                    measured.failures[start + row] = failure
            elif outcome.allocation(start) is not None:
                measured.failures[start] = STATUSES.index(reply.status), reply.message
            done = stop
        return measured, done

    def draw(self, arguments: tuple[Any, ...], seed: int, time_limit: float | None) -> Reply:
        """Call a distribution with `rng`, agents, goods and a dict of its parameters.

        The reply's value is an `Instance`, or an array of values.
        """
        return self._ask("draw", time_limit, seed=seed, arguments=arguments)

    def _ask(self, action: str, time_limit: float | None, **arguments: Any) -> Reply:
        request = Request(action, self.function, arguments)
        return supervisor_of(self.source).ask(request, time_limit)

    def _trace(
        self, agents: int, parameters: tuple[tuple[str, Any], ...], unknown_alpha: bool
    ) -> Conditions:
        """Return a notion's conditions, which the child records once for each set of arguments."""
        key = to_text([agents, parameters, unknown_alpha])  # in which 1 is not True
        if key not in self.traced:
            reply = self._ask(
                "trace",
                _SECONDS_TO_TRACE,
                agents=agents,
                parameters=parameters,
                unknown_alpha=unknown_alpha,
            )
            if reply.status != "ok":
                raise InputError(f"the notion {self.id}, with {agents} agents: {reply.message}")
            if isinstance(reply.value, str):
                raise InputError(reply.value)
            self.traced[key] = reply.value
        return self.traced[key]

    def _in_parts(
        self,
        action: str,
        arguments_for: Callable[[int, int], dict[str, Any]],
        seeds: Seeds,
        limits: CallLimits,
    ) -> Iterator[_Part]:
        """Have the child make a pass over the rows, and yield the results in order, without gaps.

        Usually one request covers all rows. If the child hangs or crashes on a row, its results for
        the earlier rows are lost with it. So that row is noted as fatal, a new child repeats the
        rows before it, and the fatal row is yielded alone. It is never run again.
        """
        deadline = time.monotonic() + limits.patience
        rows = len(seeds.indices)
        fatal: dict[int, Reply] = {}  # by row, until it is yielded
        start = 0
        while start < rows:
            if start in fatal:
                yield _Part(start, start + 1, fatal.pop(start))
                start += 1
                if limits.fail_fast or (not fatal and time.monotonic() > deadline):
                    return
                continue

            stop = min(fatal, default=rows)
            # The pass must reach a known fatal row, or the next pass would wait for it again.
            patience = math.inf if fatal else deadline - time.monotonic()
            calls = Calls(seeds[start:stop], patience, limits.fail_fast)
            reply = self._ask(action, limits.time_limit, calls=calls, **arguments_for(start, stop))
            if reply.status == "ok":
                value, done = reply.value
                yield _Part(start, start + done, replace(reply, value=value))
                start += done
                if start < stop:  # the child has stopped early, for patience or fail_fast
                    return
            elif reply.row != BETWEEN_CALLS:
                fatal[start + reply.row] = reply
            elif reply.status == "error":  # such as a failed import, which every row would meet
                fatal |= dict.fromkeys(range(start, stop), reply)
            else:  # it died outside any call: blaming one row makes sure that the pass gets on
                fatal[start] = reply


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
        """The user's notions by name. They take the place of built-ins of the same name."""
        return {name: plugin.as_notion() for name, plugin in self.notions.items()}

    def notion(self, notion: str) -> Notion:
        """Return the notion with this id, built in or own."""
        return find_notion(notion, self.own_notions)

    def own_algorithm(self, algorithm: str) -> Plugin | None:
        """Return the function behind an id, with or without parameters, or None for a built-in."""
        return self.algorithms.get(algorithm.partition("(")[0])

    def algorithm(self, algorithm: str) -> Plugin | Algorithm:
        """Return the algorithm with this id: the user's if she has one, or else the built-in."""
        return self.own_algorithm(algorithm) or self.built_in(algorithm)

    def built_in(self, algorithm: str) -> Algorithm:
        """Return the built-in algorithm with this id, or the question about any notions."""
        if algorithm not in self._entries:
            self._entries[algorithm] = find_algorithm(algorithm, notions=self.own_notions)
        return self._entries[algorithm]

    def question(self, algorithm: str) -> Question | None:
        """Return the question with this id, or None for an algorithm or a solver."""
        return None if self.own_algorithm(algorithm) else self.built_in(algorithm).question

    def find_problem(self) -> str | None:
        """Say why some function cannot run on this machine, or return None if all can."""
        try:
            for kind in KINDS:
                for plugin in getattr(self, kind).values():
                    plugin.inspect(kind, plugin.parameters if kind == "distributions" else {})
        except InputError as error:
            return str(error)
        return None

    def to_dict(self) -> dict[str, Any]:
        """Return all functions as a manifest stores them: plain JSON values, sources included."""
        return {
            kind: {name: _to_entry(plugin) for name, plugin in getattr(self, kind).items()}
            for kind in KINDS
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Plugins":
        """The inverse of `to_dict`. It runs none of the code."""
        by_kind = {
            kind: {name: _from_entry(entry) for name, entry in stored.get(kind, {}).items()}
            for kind in KINDS
        }
        plugins = cls(**by_kind)
        for name, plugin in plugins.algorithms.items():
            plugins.algorithms[name] = replace(plugin, own_notions=plugins.own_notions)
        return plugins


def _to_entry(plugin: Plugin) -> dict[str, Any]:
    # `asdict` would copy the fields that are not stored, so they are emptied first.
    fields = dataclasses.asdict(replace(plugin, own_notions={}, traced={}))
    return {
        _STORED_AS.get(name, name): value
        for name, value in fields.items()
        if name not in _NOT_STORED
    }


def _from_entry(entry: Mapping[str, Any]) -> Plugin:
    field_names = {key: name for name, key in _STORED_AS.items()}
    fields = {field_names.get(key, key): value for key, value in entry.items()}
    fields["source"] = SourceFiles(**fields["source"])
    return Plugin(**fields)
