"""Run a search's chains, then recheck, shrink and write up the worst instance that they found."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

from pipeline.cell import Cell, distinctions
from pipeline.config import Experiment
from pipeline.driver.interrupts import Interrupts
from pipeline.driver.plan import Plan, make_plan
from pipeline.driver.sweep import SweepResult, sweep
from pipeline.generate.search import chain_of
from pipeline.search.rows import Row, instance_of, worst_rows
from pipeline.store import Run, open_run
from pipeline.store.faults import SWEEP_PATIENCE
from pipeline.store.location import Location
from pipeline.store.shards import RESULTS, Series
from subdiv.errors import InputError
from subdiv.formats.writing import instance_to_json
from subdiv.model.instance import Instance
from subdiv.search.accounts import account, headline, latex_table
from subdiv.search.annealing import Chain
from subdiv.search.targets import (
    FOUND,
    LOWEST_RATIO,
    MOST_DISCARDS,
    NOTHING,
    Assessment,
    Severity,
)
from subdiv.text.phrases import counted
from subdiv.text.terminal import say

_CANDIDATES = 4
_MEASURED = {LOWEST_RATIO: "an MMS ratio of {:.4f}", MOST_DISCARDS: "{:.0f} discarded"}
#: A look for the best so far reads the whole run, so it waits this many times as long as it took.
_PAUSE = 10


@dataclass(frozen=True)
class WorstCase:
    """What a search found. `str()` gives the account that `best.txt` holds.

    Attributes
    ----------
    instance : Instance or None
        The worst one, shrunk. None if nothing was found, which proves nothing.
    value : Fraction or None
        Its exact MMS ratio, or its number of discarded goods. None for the other goals.
    account : str
        Why it is bad, and the effort spent.
    output : str
        The run, for `open_run`.

    Examples
    --------
    See `run_search`.
    """

    instance: Instance | None
    value: Fraction | None
    account: str
    output: str

    def __str__(self) -> str:
        return self.account


@dataclass(frozen=True)
class _WriteUp:
    """The result of one cell."""

    cell: Cell
    #: None if nothing was found.
    found: Assessment | None
    summary: str
    text: str

    @property
    def severity(self) -> Severity:
        return self.found.severity if self.found else Severity(NOTHING)


def search(experiment: Experiment, interrupts: Interrupts) -> tuple[SweepResult, WorstCase | None]:
    """Run or resume a search from `pipeline.search.aiming`. A dry run has no worst case."""
    plan, output = make_plan(experiment), experiment.options.output
    result = sweep(experiment, interrupts, _BestSoFar(plan, output))
    if experiment.options.dry_run:
        return result, None
    say("\nChecking the worst instances exactly, and shrinking them.")
    run = open_run(Location(output, SWEEP_PATIENCE))
    write_ups = [_write_up(run, cell, experiment) for cell in plan.cells.values()]
    worst = max(write_ups, key=lambda each: each.severity)
    _write(run.location, "best", worst)
    if len(write_ups) > 1:
        settings = distinctions(plan.cells)
        for each in write_ups:
            _write(run.location, f"best/{each.cell.id}", each)
            shown = (word for word in settings[each.cell.id].split() if ".version=" not in word)
            say(" ".join([each.cell.id, *shown]) + f"\n  {each.summary}")
    say(f"\n{worst.text}\n")
    names = ["best.json", "best.tex", "best.txt"] if worst.found else ["best.txt"]
    say(f"Wrote {', '.join(map(run.location.show, names + ['best/'] * (len(write_ups) > 1)))}.")
    has_value = worst.severity.kind == FOUND and worst.cell.parameters["goal"] in _MEASURED
    value = abs(worst.severity.amount) if has_value else None
    instance = worst.found.instance if worst.found else None
    return result, WorstCase(instance, value, worst.text, run.location.address)


class _BestSoFar:
    """Called after each shard. It gives a line whenever the record has been broken."""

    def __init__(self, plan: Plan, output: str) -> None:
        self._plan, self._location = plan, Location(output).impatient()
        self._record, self._next_look = -math.inf, 0.0
        self.has_enough = False

    def look(self, computed: int, show: Callable[[str], None]) -> None:
        began, line = time.monotonic(), None
        if began >= self._next_look:
            with contextlib.suppress(OSError, InputError):  # the sweep deals with the storage
                line = self._look(open_run(self._location))
            self._next_look = began + _PAUSE * (time.monotonic() - began)
        if line:
            show(line)

    def _look(self, run: Run) -> str | None:
        rows = [row for cell in self._plan.cells.values() for row in _worst(run, cell, 1)]
        row = max(rows, key=lambda each: each["badness"], default=None)
        if row is None or round(row["badness"], 4) <= self._record:
            return None
        self._record, goal = round(row["badness"], 4), run.cells[row["cell"]].parameters["goal"]
        what = _MEASURED.get(goal, goal).format(abs(self._record))
        where = f"{row['algorithm']} at {row['agents']} x {row['goods']} (chain {row['instance']})"
        return f"Best so far: {what if row['status'] == 'ok' else row['status']}, for {where}."


def _worst(run: Run, cell: Cell, count: int) -> list[Row]:
    goal, notion, algorithm = (cell.parameters[key] for key in ("goal", "notion", "algorithm"))
    where = [("cell", "=", cell.id), ("algorithm", "=", algorithm)]
    return [
        row for row in worst_rows(run, goal, notion, where, count) if row["badness"] is not None
    ]


def _write_up(run: Run, cell: Cell, experiment: Experiment) -> _WriteUp:
    checked: list[tuple[Assessment, Chain]] = []
    for row in _worst(run, cell, _CANDIDATES):
        chain = chain_of(cell, row["instance"], experiment.plugins, experiment.options.time_limit)
        checked.append((found := chain.target.assess(instance_of(run, row)), chain))
        # Only ratios may come in another order with exact cuts.
        if found.severity.kind > (FOUND if chain.target.goal == LOWEST_RATIO else NOTHING):
            break
    effort = _effort(run, cell, experiment)
    if all(found.severity.kind == NOTHING for found, _ in checked):
        goal, algorithm = cell.parameters["goal"], cell.parameters["algorithm"]
        summary = f"Nothing was found for {goal} of {algorithm}. That proves nothing."
        doubt = "\nSome rows looked bad, but the exact check did not bear that out." * bool(checked)
        return _WriteUp(cell, None, summary, f"{summary}{doubt}\n{effort}")
    found, chain = max(checked, key=lambda each: each[0].severity)
    found, target = chain.shrink(found), chain.target
    origin = (
        "The instance before shrinking: subdiv replay "
        f"{run.location.label} --cell {cell.id} --instance {chain.index}"
    )
    text = f"{account(target, found)}\n\n{effort}\n{origin}"
    return _WriteUp(cell, found, headline(target, found), text)


def _effort(run: Run, cell: Cell, experiment: Experiment) -> str:
    algorithm = cell.parameters["algorithm"]
    spans = run.inventory.coverage.spans(Series(RESULTS, cell.id, algorithm))
    indices = [index for span in spans for index in range(*span)]
    first = chain_of(cell, 0, experiment.plugins)
    evaluations = sum(replace(first, index=index).method.evaluations for index in indices)
    tally = run.inventory.tallies.get((cell.id, algorithm))
    unsettled = tally.counts["undecided"] if tally else 0
    return (
        f"Effort: {counted(len(indices), 'chain')} with {counted(cell.agents, 'agent')} and "
        f"{counted(cell.goods, 'good')}, and up to {evaluations:,} evaluations in all."
        + f" The solver left the results of {unsettled:,} undecided."
        * bool(unsettled)
    )


def _write(location: Location, stem: str, write_up: _WriteUp) -> None:
    """An earlier search's instance must not pass for this one's."""
    if write_up.found:
        location.write(f"{stem}.json", instance_to_json(write_up.found.instance).encode())
        location.write(f"{stem}.tex", latex_table(write_up.found.instance).encode())
    else:
        location.delete(f"{stem}.json")
        location.delete(f"{stem}.tex")
    location.write(f"{stem}.txt", f"{write_up.text}\n".encode())
