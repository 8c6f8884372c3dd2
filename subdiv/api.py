"""The public functions that allocate and check, and what `subdiv solve` adds to them."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

from subdiv.checks.guarantees import NO_GUARANTEE, Guarantee
from subdiv.checks.report import Report, build_report
from subdiv.engine.outcome import Outcome
from subdiv.engine.registry import Algorithm, find_algorithm
from subdiv.engine.solving import pareto_step
from subdiv.engine.study import Study
from subdiv.errors import InputError, NoAllocation
from subdiv.model.allocation import Allocation, Step
from subdiv.model.answers import INFEASIBLE, OK, STATUSES
from subdiv.model.finding import ParetoVerdict
from subdiv.model.instance import Instance, index_of
from subdiv.model.maximin import MaximinShare
from subdiv.model.numbers import to_count
from subdiv.notions.catalogue import NOTIONS, STANDARD_NOTIONS, read_notions
from subdiv.questions.question import Question
from subdiv.shares import Precision, shares_of
from subdiv.text.numbers import ratio

DEFAULT_ALGORITHM, EXACT_ALGORITHM = "mms_polished", "best_mms"

_TWO_THIRDS = Fraction(2, 3)
_PARETO_STEP = Step("a Pareto improvement, which leaves nobody worse off, replaces this allocation")


def maximin_share(
    instance: Instance, agent: int | str, *, epsilon: object = 0, node_budget: int | None = None
) -> MaximinShare:
    """The most that an agent can secure by forming n bundles and taking the worst.

    The problem is NP-hard. The first call for an instance computes every agent's share.

    Parameters
    ----------
    instance : Instance
    agent : int or str
        Her index or her name.
    epsilon : number, default 0
        Settle for bounds within a factor of ``1 - epsilon``.
    node_budget : int, optional
        Search nodes for each share. When they run out, the bounds may differ.

    Returns
    -------
    MaximinShare
        Proven bounds, and a partition that reaches the lower one.

    Examples
    --------
    >>> share = maximin_share(Instance([[6, 6, 6], [1, 1, 1]], [[0, 0, 1], [0, 0, 0]]), 0)
    >>> share.lower, share.exact, [str(bundle[2]) for bundle in share.partition]
    (Fraction(9, 1), True, ['1/2', '1/2'])
    """
    shares = shares_of(instance, Precision.of(epsilon, node_budget))
    return shares.of_agent(0, index_of(agent, instance.agents, "agent"))


def allocate(
    instance: Instance,
    algorithm: str | Callable[..., Any] = DEFAULT_ALGORITHM,
    *,
    epsilon: object = 0,
    node_budget: int | None = None,
    solver_budget: int | None = None,
    pareto: bool = False,
    seed: int = 0,
) -> Allocation:
    """Divide the goods of one instance, with exact cuts.

    Parameters
    ----------
    instance : Instance
    algorithm : str or callable, default "mms_polished"
        One of the ids that ``subdiv algorithms`` lists, or a function of your own: ``f(instance)``
        or one marked `compiled`. ``functools.partial`` sets its parameters. A question, such as
        `exists` makes, gives the allocation that it finds.
    epsilon, node_budget
        How closely the maximin shares are computed, as in `maximin_share`.
    solver_budget : int, optional
        Search nodes for an exact solver.
    pareto : bool, default False
        Improve the result until it is Pareto optimal. That may bring envy.
    seed : int, default 0
        For the random numbers of a function of your own.

    Returns
    -------
    Allocation
        Its `branch` and `steps` say what the algorithm did.

    Raises
    ------
    NoAllocation
        If a solver proves that there is none, or runs out of nodes.

    Examples
    --------
    >>> allocation = allocate(Instance([[9, 3], [9, 3]], [[1, 0], [1, 0]]), "mms_two_agents")
    >>> allocation, allocation.branch
    (Allocation([['4/9', '0'], ['5/9', '1']]), 'high_valued_cut')
    """
    if pareto not in (True, False):
        raise InputError(f"pareto must be True or False, not {pareto!r}")
    study = Study(instance, epsilon=epsilon, node_budget=node_budget, solver_budget=solver_budget)
    guarantee = NO_GUARANTEE
    if callable(algorithm) and not isinstance(algorithm, Question):
        from subdiv.own.evaluation import run_once  # late, as `subdiv solve` should start quickly

        outcome = run_once(study, algorithm, to_count(seed, "seed"))
    else:
        entry = find_algorithm(algorithm)
        outcome, guarantee = study.allocate(entry), entry.guarantee
    allocation = _only_allocation(outcome)
    if not pareto:
        return allocation
    improved, verdict = _improve(study, outcome, guarantee, allocation)
    if verdict.optimal is None:
        raise NoAllocation("undecided", verdict.message)
    return improved


def check(
    instance: Instance,
    allocation: Any,
    *,
    notions: Any = (),
    epsilon: object = 0,
    node_budget: int | None = None,
) -> Report:
    """Check an allocation against the six standard notions and any others, exactly.

    Beside the maximin shares, this costs O(nm), and O(n) for each piece.

    Parameters
    ----------
    instance : Instance
    allocation : Allocation, table or lists of goods
        A table gives each agent's part of each good. Lists name the goods that each agent gets.
    notions : list, optional
        Further notions: names, functions under `notion`, or dicts such as
        ``{"name": "efx", "alpha": "9/10"}``. Their verdicts are in the report's `notions`.
    epsilon, node_budget
        How closely the maximin shares are computed, as in `maximin_share`.

    Returns
    -------
    Report
        A verdict for each notion, and a witness for each that fails.

    Examples
    --------
    >>> report = check(Instance([[2, 1], [2, 1]]), [[1, 0], [0, 1]])
    >>> report.ef, report.efxm, report.mms_ratio, str(report.violations[0])
    (False, True, Fraction(1, 1), 'agent 2 envies agent 1 by 1')
    """
    shares = shares_of(instance, Precision.of(epsilon, node_budget))
    return build_report(shares, 0, allocation, read_notions(notions))


def evaluate(
    values: Any,
    divisible: Any = None,
    algorithms: Any = DEFAULT_ALGORITHM,
    *,
    notions: Any = (),
    metrics: Any = (),
    digits: int | None = None,
    epsilon: object = 0,
    node_budget: int | None = None,
    solver_budget: int | None = None,
    pareto: str = "skip",
    seed: int = 0,
) -> dict[str, Any]:
    """Run algorithms on many instances and check each result, as a sweep does, in this process.

    An exception in a function of your own gives an ``error`` row. Unlike a sweep, this sets no
    time limit and does not survive a crash.

    Parameters
    ----------
    values : array, instance by agent by good
        Or a list of `Instance`. A float means the decimal that it prints as.
    divisible : array of flags, optional
        Of the shape of `values`, or one that broadcasts to it. By default nothing is divisible.
    algorithms : list, default "mms_polished"
        Ids, questions and functions, as `allocate` takes them. A dict says more about a function:
        ``{"function": f, "name": "mine", "guarantee": {"mms": "1/2", "notions": ["ef1m"]}}``.
    notions : list, optional
        As in `check`. Each adds a column of flags.
    metrics : list, optional
        Functions ``f(instance, allocation)`` and "seconds". Each adds a column.
    digits : int, optional
        Round the values to this many decimal places first. With all their 17 digits, floats need
        big integers, which are far slower.
    epsilon, node_budget, solver_budget, seed
        As in `allocate`.
    pareto : {"skip", "check", "improve"}
        As in a sweep.

    Returns
    -------
    dict of arrays
        A sweep's columns from ``instance`` on, with ``agents`` and ``goods``. There is a row for
        each instance and algorithm. ``pandas.DataFrame`` takes it as it is.

    Examples
    --------
    >>> values = [[[9, 3], [9, 3]], [[5, 1], [1, 5]]]
    >>> columns = evaluate(values, True, ["round_robin", "equal_split"])
    >>> columns["instance"].tolist(), columns["mms_ratio"].round(2).tolist()
    ([0, 0, 1, 1], [0.5, 1.0, 1.67, 1.0])
    """
    # Imported late, as `subdiv solve` should start quickly.
    from subdiv.model.arrays import batches_of
    from subdiv.own.evaluation import Lineup

    lineup = Lineup(algorithms, notions, metrics, to_count(seed, "seed"))
    studies = (
        Study(
            batch,
            epsilon=epsilon,
            node_budget=node_budget,
            solver_budget=solver_budget,
            pareto=pareto,
            timed=lineup.is_timed,
            notions=lineup.notions,
        )
        for batch in batches_of(values, divisible, digits)
    )
    return lineup.columns(studies)


@dataclass(frozen=True)
class Solved:
    """What `subdiv solve` shows."""

    algorithm: str
    allocation: Allocation
    report: Report
    #: The parts of its guarantee that the algorithm broke, before any Pareto improvement.
    shortfalls: list[str]
    pareto: ParetoVerdict | None = None
    #: A question's number, and what it says beside that.
    value: Fraction | None = None
    message: str = ""


def solve(
    study: Study,
    algorithm: str | Algorithm | None,
    *,
    pareto: bool,
    say: Callable[[str, str], None],
) -> Solved:
    """Allocate one instance and check the result, for the study's notions too.

    Without an `algorithm`, run the practical one, and the exact one if that ends under 2/3.
    `say` is called with "note" or "warning" and a sentence, as soon as there is something to say.
    """
    result = _run_and_check(study, find_algorithm(algorithm or DEFAULT_ALGORITHM))
    shortfalls = result.report.shortfalls(result.algorithm.guarantee)
    if algorithm is None and (better := _exact_if_better(study, result, say)):
        result = better
        shortfalls += result.report.shortfalls(result.algorithm.guarantee)
    outcome, allocation, report = result.outcome, result.allocation, result.report
    value = outcome.values.get(0)
    message = outcome.messages.get(0, "")
    verdict = None
    if pareto and report.feasible:
        allocation, verdict = _improve(study, outcome, result.algorithm.guarantee, allocation)
        if verdict.optimal is None:
            say("warning", f"Pareto optimality is undecided ({verdict.message})")
        if allocation is not result.allocation:
            report = build_report(study.shares, 0, allocation, study.notions)
        if lost := _lost_notions(result.report, report, study):
            say("warning", f"the Pareto improvement lost {', '.join(lost)}, which held before")
    return Solved(result.algorithm.id, allocation, report, shortfalls, verdict, value, message)


class _Checked(NamedTuple):
    """One algorithm's allocation of one instance, with the report on it."""

    algorithm: Algorithm
    outcome: Outcome
    allocation: Allocation
    report: Report


def _run_and_check(study: Study, algorithm: Algorithm) -> _Checked:
    outcome = study.allocate(algorithm)
    allocation = _only_allocation(outcome)
    report = build_report(study.shares, 0, allocation, study.notions)
    return _Checked(algorithm, outcome, allocation, report)


def _exact_if_better(
    study: Study, first: _Checked, say: Callable[[str, str], None]
) -> _Checked | None:
    """If the first result is under 2/3-MMS, run the exact solver, and return any better result."""
    reached = _ratio_over_lower_bounds(first.report)
    if reached >= _TWO_THIRDS:
        return None
    name = first.algorithm.id
    going_on = f"so going on to {EXACT_ALGORITHM} (--algorithm {name} stops here)"
    say("note", f"{name} ends at {ratio(reached)}, under 2/3, {going_on}")
    stays = f"so the allocation of {name} stays"
    try:
        best = _run_and_check(study, find_algorithm(EXACT_ALGORITHM))
    except NoAllocation as answer:
        say("note", f"{EXACT_ALGORITHM} is undecided ({answer}), {stays}")
        return None
    if _ratio_over_lower_bounds(best.report) > reached:
        return best
    say("note", f"{EXACT_ALGORITHM} does no better, {stays}")
    return None


def _lost_notions(before: Report, after: Report, study: Study) -> list[str]:
    """The names of the notions that only the second report finds violated."""
    failed_before = {violation.notion for violation in before.violations}
    failed_after = {violation.notion for violation in after.violations}
    checked = read_notions([*(NOTIONS[name] for name in STANDARD_NOTIONS), *study.notions])
    return [notion.label for notion in checked if notion.id in failed_after - failed_before]


def _only_allocation(outcome: Outcome) -> Allocation:
    """The allocation of a batch of one, with its branch, steps and names."""
    status, allocation = outcome.status.item(0), outcome.allocation(0)
    if status == INFEASIBLE:
        raise InputError(f"the algorithm's allocation is infeasible: {outcome.messages[0]}")
    if status != OK or allocation is None:
        meaning = "no such allocation exists" if STATUSES[status] == "none_exists" else "undecided"
        raise NoAllocation(STATUSES[status], outcome.messages.get(0) or meaning)
    branch = outcome.branch_of(0)
    return allocation._explained(outcome.batch.instance(0), branch or None, outcome.steps.get(0))


def _improve(
    study: Study, outcome: Outcome, guarantee: Guarantee, old: Allocation
) -> tuple[Allocation, ParetoVerdict]:
    """Improve `old`, the outcome's only allocation, until it is Pareto optimal."""
    optimal, doubts = pareto_step(outcome, guarantee, "improve", study.solver_budget)
    verdict = ParetoVerdict(optimal.tolist()[0], exact=not doubts, message=doubts.get(0, ""))
    new = _only_allocation(outcome)
    if new == old:
        return old, verdict
    new.steps = (*old.steps, _PARETO_STEP)
    return new, verdict


def _ratio_over_lower_bounds(report: Report) -> Fraction:
    pairs = zip(report.utilities, report.mms, strict=True)
    return min((own / share.lower for own, share in pairs if share.lower), default=Fraction(1))
