"""Ask HiGHS for a complete allocation that satisfies a notion of envy, where the search gives up.

The integer program has a binary for each good and place, and a fraction for each part. For each
pair, the agent's utility plus what she forgives is at least her value for the holder's bundle, all
relative to her total. HiGHS only proposes a placement, and `EnvyProgram` then sizes its parts
exactly, or rejects it.

The program leaves some allocations out: if a good can be split, and someone values it who cannot
divide it, no divider gets all or nearly all of it. So it can lead to a yes, but never to a no.
"""

from collections import Counter
from itertools import permutations

from subdiv.solvers.budget import DEFAULT_SLOW_NODES, Budget
from subdiv.solvers.envy_exact import EnvyProgram
from subdiv.solvers.highs import IntegerProgram, Scored, Unsuited
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement

#: Stands in for "strictly less than 1", which an integer program cannot say.
_LARGEST_PROPER_PART = 0.999


def propose_complete(instance: IntegerInstance, notion: str, budget: Budget) -> Parts | None:
    """A complete, non-wasteful allocation that satisfies the notion exactly, if HiGHS finds one."""
    try:
        program = IntegerProgram(instance, min(budget.slow_nodes, DEFAULT_SLOW_NODES))
    except Unsuited:
        return None
    for (_, good, _), column in program.parts.items():
        if instance.must_stay_proper(good):
            program.require({column: 1}, 0, _LARGEST_PROPER_PART)
    for agent, holder in permutations(instance.agents, 2):
        if instance.total[agent] == 0:
            continue
        lead: Counter[int] = Counter()
        lead.update(program.utility(agent, instance.total[agent]))
        lead.subtract(_bundle_value(program, agent, holder))
        if notion != "ef":
            lead[_add_forgiven(program, notion, agent, holder)] = 1
        program.require(lead, 0)

    def confirm(placement: Placement, recovery: Budget) -> Scored[Parts | None] | None:
        parts = EnvyProgram(instance, notion, placement, recovery).solve()
        return None if parts is None else Scored(score=1, objective=0.0, result=parts)

    # The program has no objective, so the first confirmed proposal is optimal.
    nothing: Scored[Parts | None] = Scored(score=0, objective=-1.0, result=None)
    parts, _ = program.optimise(confirm, nothing)
    return parts


def _bundle_value(program: IntegerProgram, agent: int, holder: int) -> dict[int, float]:
    """The terms of what the holder's bundle is worth to the agent."""
    instance = program.instance
    terms = {}
    for (good, place), column in program.placed.items():
        if place == holder:
            terms[column] = program.relative(agent, good)
    for (divider, good, segment), column in program.parts.items():
        if divider == holder and instance.divisible[agent][good]:
            terms[column] = instance.worth[agent, good, segment] / instance.total[agent]
    return terms


def _add_forgiven(program: IntegerProgram, notion: str, agent: int, holder: int) -> int:
    """Add a variable that is at most the envy that she forgives him, and return its column."""
    instance = program.instance
    forgiven = program.variable(0, 1)
    # The goods that she may take out of his bundle: the column of his owning each, and her value.
    removable = {}
    for (good, place), column in program.placed.items():
        if place == holder and instance.value[agent][good] and not instance.divisible[agent][good]:
            removable[column] = program.relative(agent, good)

    # She takes out one good in all, and only what he owns. Fractions of several give no more than
    # the best one, so these variables need not be binary.
    removed = {owns: program.variable(0, 1) for owns in removable}
    program.require(dict.fromkeys(removed.values(), 1), 0, 1)
    removed_value = {removed[owns]: value for owns, value in removable.items()}
    program.require(removed_value | {forgiven: -1}, 0)
    for owns, value in removable.items():
        program.require({owns: 1, removed[owns]: -1}, 0)
        if notion == "efxm":  # if he owns this good, she forgives at most its value
            program.require({forgiven: 1, owns: 1}, 0, 1 + value)

    if notion in ("efm", "efxm"):  # she forgives only if he holds nothing that she can divide
        holds_none = program.binary()
        program.require({holds_none: 1, forgiven: -1}, 0)
        for column, value in _bundle_value(program, agent, holder).items():
            if value and column not in removable:
                program.require({holds_none: 1, column: 1}, 0, 1)
    return forgiven
