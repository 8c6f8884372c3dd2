"""Whether a non-wasteful allocation can satisfy a notion of envy, and how few goods must go."""

from fractions import Fraction

import numpy as np

from subdiv.checks.notions import NOTION_NAMES
from subdiv.errors import InputError
from subdiv.kernels.tables import Holdings
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.numbers import to_count
from subdiv.solvers.answers import INTEGER_PROGRAM, ONLY_ROW, SEARCH, Answers, batch_of
from subdiv.solvers.branches import FEWEST_UNPROVEN
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.envy_exact import EnvyProgram
from subdiv.solvers.envy_highs import propose_complete
from subdiv.solvers.integer_instance import IntegerInstance
from subdiv.solvers.searches.common import FOUND, NONE, SPENT
from subdiv.solvers.searches.envy import NOTION_CODES
from subdiv.solvers.searches.runner import runs_of
from subdiv.solvers.second_method import confirm_envy_unavoidable


def find_non_wasteful(
    instance: Instance, notion: str = "efm", *, max_discarded: int = 0, budget: int | None = None
) -> Finding:
    """Find a non-wasteful allocation that satisfies a notion of envy, or prove that none does.

    It discards as few goods as possible. A good that is left over in part counts as discarded.
    Every answer is exact. The time is exponential in the worst case.

    Parameters
    ----------
    instance : Instance
    notion : {"ef", "efxm", "efm", "ef1m"}, default "efm"
    max_discarded : int, default 0
        The most goods that may be discarded.
    budget : int, optional
        Search nodes for each number of discarded goods.

    Returns
    -------
    Finding
        Its `value` is the number of goods discarded. A "none_exists" that would settle an open
        question has the branch "confirmed", as a second method has then proven it too.

    Examples
    --------
    >>> clash = Instance([[2, 1, 2], [2, 2, 1]], [[0, 1, 0], [0, 0, 1]])
    >>> find_non_wasteful(clash).status, find_non_wasteful(clash, max_discarded=2).value
    ('none_exists', Fraction(1, 1))
    """
    if not isinstance(notion, str) or notion not in NOTION_CODES:
        raise InputError(
            f"unknown notion {notion!r}. Choose from: {', '.join(NOTION_CODES)}. "
            "For any other, ask subdiv.exists(notion, 'non_wasteful')"
        )
    if type(max_discarded) is not int or max_discarded < 0:
        max_discarded = to_count(max_discarded, "max_discarded")
    batch = batch_of(instance)
    answers = non_wasteful_rows(batch, ONLY_ROW, notion, max_discarded, budget)
    if answers.verdicts[0] != FOUND:
        return answers.finding()
    return answers.finding(Fraction(count_discarded(answers, 0) if max_discarded else 0))


def non_wasteful_rows(
    batch: Batch, rows: np.ndarray, notion: str, max_discarded: int, nodes: int | None
) -> Answers:
    """Try no discarded good, then one, and so on, for the rows that have had a no so far."""
    answers, most = Answers(batch), min(max_discarded, batch.values.shape[2])
    for discards in range(most + 1):
        _search(answers, rows, notion, discards, nodes)
        verdicts = answers.verdicts[rows]
        if np.count_nonzero(verdicts != FOUND) == 0:
            return answers
        for row in rows[verdicts == SPENT].tolist():
            _past_the_budget(answers, row, notion, range(discards, most + 1), Budget(nodes))
        rows = rows[verdicts == NONE]
    extent = f"with at most {max_discarded} discarded" if max_discarded else "of all the goods"
    subject = f"non-wasteful {NOTION_NAMES[notion]} allocation {extent}"
    for row in rows.tolist():
        if _would_be_news(batch, row, notion, max_discarded):
            demand, instance = (notion, max_discarded), batch.instance(row)
            verdict, *note = confirm_envy_unavoidable(instance, demand, subject, Budget(nodes))
            answers.put(row, verdict, None, *note)
        else:
            answers.notes[row] = SEARCH, f"there is no {subject}"
    return answers


def _would_be_news(batch: Batch, row: int, notion: str, max_discarded: int) -> bool:
    """Whether a no would settle an open question, as for EFX, or contradict a theorem."""
    if notion in ("ef", "ef1m"):
        return notion == "ef1m"
    return max_discarded >= batch.values.shape[1] - 1 or not batch.divisible[row].any()


def _search(
    answers: Answers, rows: np.ndarray, notion: str, discards: int, nodes: int | None
) -> None:
    tasks = np.empty((len(rows), 1, 2), np.int64)
    tasks[:] = NOTION_CODES[notion], discards
    for run in runs_of("envy", answers.batch, rows, tasks, Budget(nodes)):
        known: dict[int, tuple[IntegerInstance, Budget]] = {}
        found: dict[int, Holdings] = {}
        for position in run.exact_requests():
            row = int(run.rows[position])
            if row not in known:
                known = {row: (IntegerInstance(answers.batch, row), Budget(nodes))}
            instance, budget = known[row]
            placement = instance.placement(run.work.bundles.place)
            try:
                if (parts := EnvyProgram(instance, notion, placement, budget).solve()) is not None:
                    run.verdicts[position], found[row] = FOUND, instance.to_holdings(parts)
            except OutOfNodes:
                run.verdicts[position] = SPENT
        answers.take(run)
        for row, holdings in found.items():
            answers.put(row, FOUND, holdings)


def _past_the_budget(
    answers: Answers, row: int, notion: str, untried: range, budget: Budget
) -> None:
    """Ask HiGHS for a complete allocation, or else settle for any that is allowed."""
    instance = IntegerInstance(answers.batch, row)
    if untried[0] == 0 and (parts := propose_complete(instance, notion, budget)) is not None:
        answers.put(row, FOUND, instance.to_holdings(parts), INTEGER_PROGRAM)
        return
    if len(untried) > 1:
        _search(answers, np.array([row]), notion, untried[-1], budget.nodes)
    if answers.verdicts[row] != FOUND:
        answers.put(row, SPENT, None, "", budget.spent_message())
    elif count_discarded(answers, row) > untried[0]:
        answers.notes[row] = FEWEST_UNPROVEN, f"{untried[0]} discarded may be enough"


def count_discarded(answers: Answers, row: int) -> int:
    held, ticks = answers.exact_rows.get(row, (answers.held[row], answers.ticks[row]))
    is_short, first = (held.sum(axis=0) < ticks).tolist(), answers.batch.int64_tables.first_segment
    valued = answers.batch.values[row].any(axis=0).nonzero()[0].tolist()
    return sum(any(is_short[first[good] : first[good + 1]]) for good in valued)
