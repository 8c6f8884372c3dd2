"""Who goes without in a leximin allocation, when the goods cannot serve everybody.

Leximin first serves as many agents as it can. With whole goods, that is a maximum matching of
agents to goods that they value. By the Dulmage-Mendelsohn decomposition, the agents whom some
maximum matching misses value only goods that every maximum matching gives to them, one each. So
whatever the others get, these agents face a lexicographic bottleneck assignment, and it says which
of them go without. Weights that grow geometrically with rank turn it into an ordinary assignment,
which the Hungarian method solves in integers.

A good that is split serves all its dividers, and can go to nobody else. So each choice of goods to
split leaves such an assignment, and gives one candidate.
"""

from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from subdiv.solvers.integer_instance import IntegerInstance

#: The most goods that may or may not be split, as every choice among them is tried.
_MOST_CHOICES = 12


class _Contest(NamedTuple):
    """The agents whom no split good serves, and the goods that stay whole."""

    agents: list[int]
    goods: list[int]

    @property
    def shortage(self) -> int:
        return len(self.agents) - len(self.goods)


def unserved_sets(instance: IntegerInstance) -> list[frozenset[int]]:
    """Sets of agents who value something. Leximin gives nothing to all of one of these sets.

    Where allocations tie, the later agents go without, and those sets come first. If there are too
    many choices of goods to split, the only set is the empty one, which says nothing.
    """
    optional = [g for g in instance.goods if instance.can_split(g) and instance.must_stay_proper(g)]
    candidates = {_losers(instance, _contest(instance, ()))}
    fewest = min(map(len, candidates))
    if fewest == 0 or len(optional) > _MOST_CHOICES:
        return [frozenset()]
    contests = [
        _contest(instance, kept_whole)
        for size in range(1, len(optional) + 1)
        for kept_whole in combinations(optional, size)
    ]
    for contest in sorted(contests, key=lambda contest: contest.shortage):
        if contest.shortage > fewest or fewest == 0:
            break
        candidates.add(losers := _losers(instance, contest))
        fewest = min(fewest, len(losers))
    smallest = [losers for losers in candidates if len(losers) == fewest]
    return sorted(smallest, key=lambda losers: sorted(losers, reverse=True), reverse=True)


def _contest(instance: IntegerInstance, kept_whole: tuple[int, ...]) -> _Contest:
    """If every other good that can be split is."""
    split = [g for g in instance.goods if instance.can_split(g) and g not in kept_whole]
    served = {agent for good in split for agent in instance.dividers[good]}
    agents = [agent for agent in instance.agents if instance.total[agent] and agent not in served]
    return _Contest(agents, [good for good in instance.goods if good not in split])


def _losers(instance: IntegerInstance, contest: _Contest) -> frozenset[int]:
    """Those who get nothing in the leximin allocation of at most one good each."""
    agents, goods = contest
    if not agents or not goods:
        return frozenset(agents)
    parts = [[Fraction(instance.value[a][g], instance.total[a]) for g in goods] for a in agents]
    # A part costs more than all the agents could at any higher part. Ties cost less still.
    falling = sorted({Fraction(0)}.union(*parts), reverse=True)
    base, tie_bits = len(agents) + 1, len(agents)
    cost_of = {part: base**rank << tie_bits for rank, part in enumerate(falling)}
    cost_of_nothing = cost_of[Fraction(0)]
    costs = [
        [cost_of[part] - cost_of_nothing + 2**index if part else 0 for part in row]
        for index, row in enumerate(parts)
    ]
    if len(agents) <= len(goods):
        pairs = list(enumerate(cheapest_assignment(costs)))
    else:
        holders = cheapest_assignment([list(column) for column in zip(*costs, strict=True)])
        pairs = [(holder, good) for good, holder in enumerate(holders)]
    return frozenset(agents) - {agents[holder] for holder, good in pairs if parts[holder][good]}


def cheapest_assignment(costs: list[list[int]]) -> list[int]:
    """A different column for each row, at the least total cost. Rows may not outnumber columns.

    Each row joins along a shortest augmenting path. Potentials keep the reduced costs of the
    assigned rows from being negative, so Dijkstra's method finds that path.

    >>> cheapest_assignment([[4, 1, 3], [2, 0, 5]])
    [1, 0]
    """
    columns = range(len(costs[0]))
    potential = [0] * len(columns)
    row_of: dict[int, int] = {}
    column_of: list[int] = []
    for joining, own_costs in enumerate(costs):
        distance = [cost - offset for cost, offset in zip(own_costs, potential, strict=True)]
        reached_from, unreached = [joining] * len(columns), list(columns)
        while (nearest := min(unreached, key=distance.__getitem__)) in row_of:
            unreached.remove(nearest)
            row = row_of[nearest]
            start = distance[nearest] - costs[row][nearest] + potential[nearest]
            for column in unreached:
                through_row = start + costs[row][column] - potential[column]
                if through_row < distance[column]:
                    distance[column], reached_from[column] = through_row, row
        for column in set(columns).difference(unreached):
            potential[column] += distance[column] - distance[nearest]
        column_of.append(-1)
        while nearest >= 0:  # each row on the path takes the column that it reached
            row = row_of[nearest] = reached_from[nearest]
            column_of[row], nearest = nearest, column_of[row]
    return column_of
