"""From a search's rows to its result: check the worst exactly, shrink it, and write `best.*`."""

from dataclasses import dataclass, replace

from pipeline.cell import Cell
from pipeline.config import Experiment
from pipeline.generate.search import chain_of
from pipeline.search.checkers import Checker, checker_files
from pipeline.search.rows import Row, instance_of, worst_rows
from pipeline.store import Run
from pipeline.store.location import Location
from pipeline.store.run import Condition
from pipeline.store.shards import RESULTS, Series
from subdiv.formats.writing import instance_to_json
from subdiv.search.annealing import Chain
from subdiv.search.descriptions import describe, headline, latex_table
from subdiv.search.objectives import (
    FAILURE,
    MOST_DISCARDS,
    NOTHING,
    YES_OR_NO_GOALS,
    Assessment,
    Objective,
    Severity,
)
from subdiv.text.phrases import counted

#: How many of a cell's worst rows are run again, as exact cuts may put them in another order.
_CANDIDATES = 4


@dataclass(frozen=True)
class Candidate:
    """A chain's instance, after the exact check."""

    cell: Cell
    chain: Chain
    found: Assessment


@dataclass(frozen=True)
class WriteUp:
    """The result of one cell."""

    cell: Cell
    objective: Objective
    #: None if nothing was found.
    found: Assessment | None
    summary: str
    text: str
    checker: Checker | None = None

    @property
    def severity(self) -> Severity:
        return self.found.severity if self.found else Severity(NOTHING)


class Examiner:
    """Checks and shrinks each chain's instance at most once, however often it is asked.

    Where a method takes `chains`, only the chains below that index count, or all if it is None.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._plugins, self._time_limit = experiment.plugins, experiment.options.time_limit
        self._checked: dict[tuple[str, int], Candidate] = {}
        self._shrunk: dict[tuple[str, int], Candidate] = {}

    def check(self, run: Run, row: Row) -> Candidate:
        """Assess a row's instance exactly."""
        key = row["cell"], row["instance"]
        if key not in self._checked:
            cell = run.cells[row["cell"]]
            chain = chain_of(cell, row["instance"], self._plugins, self._time_limit)
            self._checked[key] = Candidate(
                cell, chain, chain.objective.assess(instance_of(run, row))
            )
        return self._checked[key]

    def shrink(self, candidate: Candidate) -> Candidate:
        key = candidate.cell.id, candidate.chain.index
        if key not in self._shrunk:
            self._shrunk[key] = replace(candidate, found=candidate.chain.shrink(candidate.found))
        return self._shrunk[key]

    def worst(self, run: Run, cell: Cell, chains: int | None = None) -> Candidate | None:
        """The cell's worst instance, not yet shrunk. None if the exact check finds none bad."""
        # These goals have whole numbers or none, which exact cuts do not put in another order.
        is_discrete = cell.parameters["goal"] in (*YES_OR_NO_GOALS, MOST_DISCARDS)
        borne_out: list[Candidate] = []
        for row in bad_rows(run, cell, chains):
            candidate = self.check(run, row)
            if candidate.found.severity.kind != NOTHING:
                borne_out.append(candidate)
                is_final = is_discrete or candidate.found.severity.kind == FAILURE
                if is_final or len(borne_out) == _CANDIDATES:
                    break
        return max(borne_out, key=lambda each: each.found.severity, default=None)

    def write_up(
        self, run: Run, cell: Cell, best: Candidate | None, chains: int | None = None
    ) -> WriteUp:
        """The texts for a cell's best instance, or for finding none."""
        effort = self._effort(run, cell, chains)
        if best is None:
            objective = chain_of(cell, 0, self._plugins).objective
            summary = f"Nothing was found for {objective.goal} of {objective.algorithm}."
            lines = [f"{summary} That proves nothing.", effort]
            if bad_rows(run, cell, chains):
                lines.insert(1, "Some rows looked bad, but the exact check did not bear that out.")
            return WriteUp(cell, objective, None, lines[0], "\n".join(lines))
        objective, found = best.chain.objective, best.found
        origin = (
            "The instance before shrinking: subdiv replay "
            f"{run.location.label} --cell {cell.id} --instance {best.chain.index}"
        )
        checker = Checker(cell, objective, found, self._plugins)
        text = f"{describe(objective, found)}\n\n{effort}\n{origin}\n{checker.note}"
        return WriteUp(cell, objective, found, headline(objective, found), text, checker)

    def evaluations(self, run: Run, cell: Cell, chains: int | None) -> list[int]:
        """The budget of each stored chain. A chain that met its goal has made fewer."""
        indices: list[int] = []
        for start, stop in run.inventory.coverage.spans(series_of(cell)):
            indices += range(start, stop if chains is None else min(stop, chains))
        first = chain_of(cell, 0, self._plugins)
        return [first.method_of(index).evaluations for index in indices]

    def _effort(self, run: Run, cell: Cell, chains: int | None) -> str:
        budgets = self.evaluations(run, cell, chains)
        sentences = [
            f"Effort: {counted(len(budgets), 'chain')} with {counted(cell.agents, 'agent')} and "
            f"{counted(cell.goods, 'good')}, and up to {sum(budgets):,} evaluations."
        ]
        rows = _rows(run, cell, chains)
        hits = sum(row["badness"] is not None for row in rows)
        if hits and cell.parameters["goal"] in YES_OR_NO_GOALS:
            sentences.append(f"{counted(hits, 'chain')} found such an instance.")
        undecided = sum(row["status"] == "undecided" for row in rows)
        if undecided:
            sentences.append(f"The solver left the results of {undecided:,} undecided.")
        return " ".join(sentences)


def series_of(cell: Cell) -> Series:
    """Where the store keeps the rows of a cell's chains."""
    return Series(RESULTS, cell.id, cell.parameters["algorithm"])


def bad_rows(run: Run, cell: Cell, chains: int | None = None) -> list[Row]:
    """The cell's rows that look bad by their floats, the worst first."""
    return [row for row in _rows(run, cell, chains) if row["badness"] is not None]


def _rows(run: Run, cell: Cell, chains: int | None) -> list[Row]:
    algorithm = cell.parameters["algorithm"]
    where: list[Condition] = [("cell", "=", cell.id), ("algorithm", "=", algorithm)]
    if chains is not None:
        where.append(("instance", "<", chains))
    return worst_rows(run, cell.parameters, where, None)


def write_best(location: Location, stem: str, write_up: WriteUp) -> list[str]:
    """Write the files of a result, and return their names.

    Those that it has no text for are deleted, so that an earlier search's do not pass for its own.
    """
    texts = {f"{stem}.json": "", f"{stem}.tex": "", f"{stem}.txt": f"{write_up.text}\n"}
    if write_up.found:
        texts[f"{stem}.json"] = instance_to_json(write_up.found.instance)
        texts[f"{stem}.tex"] = latex_table(write_up.found.instance)
    texts |= checker_files(stem, write_up.checker)
    for name, text in texts.items():
        if text:
            location.write(name, text.encode())
        else:
            location.delete(name)
    return [name for name, text in texts.items() if text]
