"""Run a search's chains, and then report the worst instance that they found."""

import contextlib
from dataclasses import dataclass, replace
from fractions import Fraction

from pipeline.cell import distinctions
from pipeline.config import Experiment
from pipeline.driver.interrupts import Interrupts
from pipeline.driver.plan import Plan, make_plan
from pipeline.driver.sweep import SweepResult, sweep
from pipeline.search.best_so_far import BestSoFar
from pipeline.search.configuration import Search
from pipeline.search.write_ups import Examiner, WriteUp, write_best
from pipeline.store import Run, open_run
from pipeline.store.faults import SWEEP_PATIENCE
from pipeline.store.location import Location
from subdiv.model.instance import Instance
from subdiv.text.phrases import counted
from subdiv.text.terminal import say


@dataclass(frozen=True)
class WorstCase:
    """What a search found. `str()` gives the account that `best.txt` holds.

    Attributes
    ----------
    instance : Instance or None
        The worst one, shrunk. None if nothing was found, which proves nothing.
    value : Fraction, float or None
        Its exact MMS ratio, number of discarded goods, or measure. It is a float only for `nash`
        and for an own metric. None for a yes or no, and for a failure.
    account : str
        Why it is bad, and the effort spent.
    output : str
        The run, for `open_run`.

    Examples
    --------
    See `run_search`.
    """

    instance: Instance | None
    value: Fraction | float | None
    account: str
    output: str

    def __str__(self) -> str:
        return self.account


def search(experiment: Experiment, interrupts: Interrupts) -> tuple[SweepResult, WorstCase | None]:
    """Run or resume a search from `pipeline.search.configuration`. A dry run has no worst case."""
    plan = make_plan(experiment)
    output = experiment.options.output
    examiner = Examiner(experiment)
    until_found = isinstance(experiment, Search) and experiment.until_found
    best_so_far = BestSoFar(plan, output, examiner, until_found)
    try:
        result = sweep(experiment, interrupts, best_so_far)
        if experiment.options.dry_run:
            return result, None
        for problem in result.problems:
            say(f"Note: {problem}.")
        say("\nChecking the worst instances exactly, and shrinking them.")
        run = open_run(Location(output, SWEEP_PATIENCE))
        hit = best_so_far.first_hit(run) if until_found else None
        write_ups, evaluations = [], []
        for cell in plan.cells.values():
            # Chains after the hit are left out, as it is chance which of them have ended.
            chains = best_so_far.chains_up_to(hit, cell) if hit else None
            best = examiner.worst(run, cell, chains)
            if best:
                best = examiner.shrink(best)
            write_ups.append(examiner.write_up(run, cell, best, chains))
            evaluations += examiner.evaluations(run, cell, chains)
    except (Exception, KeyboardInterrupt):  # Ray may turn an interrupt into an error of its own
        file = best_so_far.keep()
        if file:
            with contextlib.suppress(OSError):  # the terminal may be gone
                say(f"\nThe best so far is kept in {file}.")
        raise
    return result, _report(run, plan, write_ups, evaluations)


def _report(run: Run, plan: Plan, write_ups: list[WriteUp], evaluations: list[int]) -> WorstCase:
    """Write and print the result of each cell, and the worst of all as `best.*`.

    `evaluations` has a count for each chain of any cell.
    """
    worst = max(write_ups, key=lambda each: each.severity)
    if len(write_ups) > 1:
        total = (
            f"That is one of {len(write_ups):,} cells. Together they had "
            f"{counted(len(evaluations), 'chain')}, and up to {sum(evaluations):,} evaluations."
        )
        worst = replace(worst, text=f"{worst.text}\n{total}")
    names = write_best(run.location, "best", worst)
    if len(write_ups) > 1:
        names.append("best/")
        settings = distinctions(plan.cells)
        for each in write_ups:
            write_best(run.location, f"best/{each.cell.id}", each)
            shown = (word for word in settings[each.cell.id].split() if ".version=" not in word)
            say(" ".join([each.cell.id, *shown]) + f"\n  {each.summary}")
    say(f"\n{worst.text}\n")
    say(f"Wrote {', '.join(map(run.location.show, names))}.")
    if worst.found is None:
        return WorstCase(None, None, worst.text, run.location.address)
    return WorstCase(worst.found.instance, worst.found.value, worst.text, run.location.address)
