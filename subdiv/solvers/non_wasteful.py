"""Whether a non-wasteful allocation can satisfy a notion of envy, and how few goods must go.

The tree search of `tree_search/envy.py` does the work, and says why its pruning is sound. This file
runs it with no good discarded, then with one, and so on, so the first yes discards the fewest. It
also takes over where the search stops:

- A leaf that floats cannot decide is solved in exact fractions (`envy_exact.py`).
- When the nodes run out, HiGHS may still find an allocation (`envy_highs.py`).
- A no that would be a new result stands only once `second_method.py` has proven it too.
"""

import numpy as np

from subdiv.checks.guarantees import NOTION_NAMES
from subdiv.errors import InputError
from subdiv.kernels.tables import Holdings
from subdiv.model.answers import NONE_EXISTS, OK, ONLY_ROW, SEARCH, UNDECIDED, Answers
from subdiv.model.batch import Batch
from subdiv.model.finding import Finding
from subdiv.model.instance import Instance
from subdiv.model.numbers import to_count, whole_fraction
from subdiv.solvers.branches import FEWEST_UNPROVEN, INTEGER_PROGRAM
from subdiv.solvers.budget import Budget, OutOfNodes
from subdiv.solvers.envy_exact import EnvyProgram
from subdiv.solvers.envy_highs import propose_complete
from subdiv.solvers.integer_instance import IntegerInstance
from subdiv.solvers.second_method import confirm_envy_unavoidable
from subdiv.solvers.tree_search.common import FOUND, SPENT
from subdiv.solvers.tree_search.envy import NOTION_CODES, tasks_for
from subdiv.solvers.tree_search.runner import runs_of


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
    if type(max_discarded) is not int or max_discarded < 0:  # spares small calls the conversion
        max_discarded = to_count(max_discarded, "max_discarded")
    batch = Batch.of(instance)
    answers = non_wasteful_rows(batch, ONLY_ROW, notion, max_discarded, budget)
    if answers.status[0] != OK:
        return answers.finding()
    discarded = count_discarded(answers, 0) if max_discarded else 0
    return answers.finding(whole_fraction(discarded))


def non_wasteful_rows(
    batch: Batch, rows: np.ndarray, notion: str, max_discarded: int, nodes: int | None
) -> Answers:
    """Answer these rows of a batch. Each number of discarded goods gets a budget of `nodes`."""
    answers = Answers.empty(batch)
    most = min(max_discarded, batch.values.shape[2])
    for discards in range(most + 1):
        _search(answers, rows, notion, discards, nodes)
        statuses = answers.status[rows]
        if np.count_nonzero(statuses != OK) == 0:
            return answers
        for row in rows[statuses == UNDECIDED].tolist():
            _past_the_budget(answers, row, notion, discards, most, Budget(nodes))
        rows = rows[statuses == NONE_EXISTS]

    extent = f"with at most {max_discarded} discarded" if max_discarded else "of all the goods"
    subject = f"non-wasteful {NOTION_NAMES[notion]} allocation {extent}"
    for row in rows.tolist():
        if _needs_confirming(batch, row, notion, max_discarded):
            status, branch, message = confirm_envy_unavoidable(
                batch.instance(row), (notion, max_discarded), subject, Budget(nodes)
            )
            answers.put(row, status, None, branch, message)
        else:
            answers.explain(row, SEARCH, f"there is no {subject}")
    return answers


def count_discarded(answers: Answers, row: int) -> int:
    """How many goods that somebody values the row's allocation leaves over, in whole or in part."""
    held, ticks = answers.exact_rows.get(row, (answers.held[row], answers.ticks[row]))
    has_leftover = (held.sum(axis=0) < ticks).tolist()  # by segment
    first_segment = answers.batch.int64_tables.first_segment
    valued_goods = np.flatnonzero(answers.batch.values[row].any(axis=0)).tolist()
    return sum(
        any(has_leftover[first_segment[good] : first_segment[good + 1]]) for good in valued_goods
    )


def _needs_confirming(batch: Batch, row: int, notion: str, max_discarded: int) -> bool:
    """Whether a no would contradict a theorem, or settle an open question."""
    if notion == "ef":
        return False
    if notion == "ef1m":  # a complete one always exists
        return True
    # With nothing divisible, EFM is EF1, which always exists, and EFXM is EFX, which is open. So is
    # whether discarding n - 1 goods is always enough.
    agents = batch.values.shape[1]
    return max_discarded >= agents - 1 or not batch.divisible[row].any()


def _search(
    answers: Answers, rows: np.ndarray, notion: str, discards: int, nodes: int | None
) -> None:
    """Run the tree search on these rows, and solve in fractions the leaves that it asks for."""
    tasks = tasks_for(len(rows), notion, discards)
    for run in runs_of("envy", answers.batch, rows, tasks, Budget(nodes)):
        found_here: dict[int, Holdings] = {}
        instance = None
        for position in run.exact_requests():
            row = int(run.rows[position])
            if instance is None or instance.row != row:
                instance = IntegerInstance(answers.batch, row)
                budget = Budget(nodes)
            placement = instance.placement(run.work.node.bundles.place)
            try:
                parts = EnvyProgram(instance, notion, placement, budget).solve()
            except OutOfNodes:
                run.verdicts[position] = SPENT
                continue
            if parts is not None:
                run.verdicts[position] = FOUND
                found_here[row] = instance.to_holdings(parts)
        run.put_into(answers)
        for row, holdings in found_here.items():
            answers.put(row, OK, holdings)


def _past_the_budget(
    answers: Answers, row: int, notion: str, undecided: int, most: int, budget: Budget
) -> None:
    """Answer a row whose search ran out of nodes with `undecided` goods discarded.

    Ask HiGHS for a complete allocation, or else settle for any that discards up to `most` goods.
    """
    if undecided == 0:
        instance = IntegerInstance(answers.batch, row)
        parts = propose_complete(instance, notion, budget)
        if parts is not None:
            answers.put(row, OK, instance.to_holdings(parts), INTEGER_PROGRAM)
            return
    if most > undecided:
        _search(answers, np.array([row]), notion, most, budget.nodes)
    if answers.status[row] != OK:
        answers.put(row, UNDECIDED, None, "", budget.spent_message())
    elif count_discarded(answers, row) > undecided:
        answers.explain(row, FEWEST_UNPROVEN, f"{undecided} discarded may be enough")
