"""Who goes without in a leximin allocation, when the goods cannot serve everybody.

Leximin first serves as many agents as it can. With whole goods, that is a maximum matching of
agents to goods that they value. By the Dulmage-Mendelsohn decomposition, the agents whom some
maximum matching misses value only goods that every maximum matching gives to them, one each. So
whatever the others get, these agents face a lexicographic bottleneck assignment, and it says which
of them go without. Costs that grow geometrically with rank turn it into an ordinary assignment,
which the Hungarian method solves in integers.

A good that is split serves all its dividers, and can go to nobody else. So each choice of goods to
split leaves such an assignment, and gives one candidate. A good is always split if all who value it
can divide it. All the candidates that leave the fewest unserved are returned.

For example, let three agents value two whole goods at (9, 1), (1, 9) and (5, 5). Serving the first
two gives each 9/10 of her total, and any other choice gives somebody less. So the third gets none:

>>> from subdiv import Instance
>>> from subdiv.model.batch import Batch
>>> unserved_sets(IntegerInstance(Batch.of(Instance([[9, 1], [1, 9], [5, 5]])), row=0))
[frozenset({2})]
"""

from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from subdiv.solvers.integer_instance import IntegerInstance

#: The most goods that may or may not be split, as every choice among them is tried.
_MOST_CHOICES = 12
_NO_JOB = -1


class _Contest(NamedTuple):
    """The agents whom no split good serves, and the goods that stay whole."""

    agents: list[int]
    goods: list[int]

    @property
    def shortage(self) -> int:
        """A lower bound on how many of them go without."""
        return len(self.agents) - len(self.goods)


def unserved_sets(instance: IntegerInstance) -> list[frozenset[int]]:
    """Sets of agents who value something. Leximin gives nothing to all of one of these sets.

    Where allocations tie, the later agents go without, and those sets come first. If there are too
    many choices of goods to split, the only set is the empty one, which says nothing.
    """
    optional = [
        good
        for good in instance.goods
        if instance.can_split(good) and instance.must_stay_proper(good)
    ]
    if len(optional) > _MOST_CHOICES:
        return [frozenset()]
    if_all_split = _losers(instance, _contest(instance, kept_whole=()))
    if not if_all_split:
        return [if_all_split]
    candidates = {if_all_split}
    fewest = len(if_all_split)
    contests = [
        _contest(instance, kept_whole)
        for size in range(1, len(optional) + 1)
        for kept_whole in combinations(optional, size)
    ]
    for contest in sorted(contests, key=lambda contest: contest.shortage):
        if contest.shortage > fewest or fewest == 0:
            break
        losers = _losers(instance, contest)
        candidates.add(losers)
        fewest = min(fewest, len(losers))
    smallest = [losers for losers in candidates if len(losers) == fewest]
    return sorted(smallest, key=lambda losers: sorted(losers, reverse=True), reverse=True)


def _contest(instance: IntegerInstance, kept_whole: tuple[int, ...]) -> _Contest:
    """What is left to assign if these goods stay whole, and every other is split if it can be."""
    split = [good for good in instance.goods if instance.can_split(good) and good not in kept_whole]
    served = {agent for good in split for agent in instance.dividers[good]}
    agents = [agent for agent in instance.agents if instance.total[agent] and agent not in served]
    return _Contest(agents, [good for good in instance.goods if good not in split])


def _losers(instance: IntegerInstance, contest: _Contest) -> frozenset[int]:
    """Those who get nothing in the leximin allocation of at most one good each."""
    agents, goods = contest
    if not agents or not goods:
        return frozenset(agents)
    costs = _costs(instance, contest)
    if len(agents) <= len(goods):
        pairs = zip(agents, [goods[index] for index in cheapest_assignment(costs)], strict=True)
    else:
        by_good = [list(column) for column in zip(*costs, strict=True)]
        pairs = zip([agents[index] for index in cheapest_assignment(by_good)], goods, strict=True)
    served = {agent for agent, good in pairs if instance.value[agent][good]}
    return frozenset(agents) - served


def _costs(instance: IntegerInstance, contest: _Contest) -> list[list[int]]:
    """Agent by good, such that the cheapest assignment is the best in the leximin order.

    An agent's level is her utility over her total. One agent at some level costs more than all of
    them could at any higher level. The costs are counted from that of level 0, so an agent who is
    left out adds nothing. The lowest bits make it dearer to serve a later agent, and break ties.
    """
    levels = [
        [Fraction(instance.value[agent][good], instance.total[agent]) for good in contest.goods]
        for agent in contest.agents
    ]
    falling = sorted({Fraction(0)}.union(*levels), reverse=True)
    base = len(contest.agents) + 1
    tie_bits = len(contest.agents)
    cost_of = {level: (base**rank) << tie_bits for rank, level in enumerate(falling)}
    cost_of_nothing = cost_of[Fraction(0)]
    return [
        [cost_of[level] - cost_of_nothing + 2**index if level else 0 for level in her_levels]
        for index, her_levels in enumerate(levels)
    ]


def cheapest_assignment(costs: list[list[int]]) -> list[int]:
    """A different job for each worker, at the least total of `costs[worker][job]`.

    This is the Hungarian method, and workers may not outnumber jobs. Each worker joins along a
    shortest augmenting path. The jobs' potentials keep the reduced costs of the assigned workers
    from being negative, so Dijkstra's method finds that path.

    >>> cheapest_assignment([[4, 1, 3], [2, 0, 5]])
    [1, 0]
    """
    jobs = range(len(costs[0]))
    potential = [0] * len(jobs)
    worker_of: dict[int, int] = {}
    job_of = [_NO_JOB] * len(costs)
    for joining in range(len(costs)):
        # Find the nearest job that nobody has.
        distance = [costs[joining][job] - potential[job] for job in jobs]
        reached_by = [joining] * len(jobs)
        unreached = list(jobs)
        nearest = min(unreached, key=distance.__getitem__)
        while nearest in worker_of:
            unreached.remove(nearest)
            worker = worker_of[nearest]
            start = distance[nearest] - costs[worker][nearest] + potential[nearest]
            for job in unreached:
                through_worker = start + costs[worker][job] - potential[job]
                if through_worker < distance[job]:
                    distance[job] = through_worker
                    reached_by[job] = worker
            nearest = min(unreached, key=distance.__getitem__)
        for job in set(jobs).difference(unreached):
            potential[job] += distance[job] - distance[nearest]

        # Going back along the path, each worker takes the job that he reached, and frees his own.
        job = nearest
        while job != _NO_JOB:
            worker = reached_by[job]
            freed = job_of[worker]
            worker_of[job] = worker
            job_of[worker] = job
            job = freed
    return job_of
