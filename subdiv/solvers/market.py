"""The division of divisible items with the highest Nash product, in exact fractions.

It is the equilibrium of a market in which every agent has one coin to spend. The spending is
kept as a forest of agents and items, on which prices follow from the values alone. Each round
moves towards the balanced spending on that forest, or adds a purchase that is a better deal.
Every round raises a concave potential, so no forest returns and the method ends.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Rational
from subdiv.solvers.targets_exact import split_worth

#: An agent, who is a number, and an item, which is a tuple.
Purchase = tuple[int, tuple[int, ...]]
Spending = dict[Purchase, Fraction]
#: How many agents have positive utility, and the product of those utilities.
Welfare = tuple[int, Fraction]

_OWN_GOODS = -1


def welfare_of(utilities: Sequence[Rational], scales: Sequence[int] = ()) -> Welfare:
    """`scales` are what each agent's values were multiplied by."""
    served = [agent for agent, utility in enumerate(utilities) if utility]
    top = math.prod(utilities[agent].numerator for agent in served)
    bottom = math.prod(utilities[a].denominator * (scales[a] if scales else 1) for a in served)
    return len(served), Fraction(top, bottom)


def best_in_placement(instance: IntegerInstance, placement: Placement, budget: Budget) -> Parts:
    """What an agent owns outright is one more item, which she alone values."""
    worth: dict[Purchase, int] = {
        (slot[0], slot[1:]): value for slot, value in split_worth(instance, placement).items()
    }
    splitters, owned = {agent for agent, _ in worth}, instance.owned(placement)
    worth |= {(agent, (_OWN_GOODS, agent)): owned[agent] for agent in splitters if owned[agent]}
    division = nash_division(worth, budget).items()
    pieces: Parts = {(a, item[0], item[1]): x for (a, item), x in division if item[0] != _OWN_GOODS}
    return instance.parts(placement, pieces)


def nash_division(worth: Mapping[Purchase, int], budget: Budget) -> dict[Purchase, Fraction]:
    """Each agent's part of each item. `worth` lists the positive values only.

    >>> nash_division({(0, (1,)): 1, (0, (2,)): 2, (1, (2,)): 1}, Budget(99))[1, (2,)]
    Fraction(3, 4)
    """
    spending = _first_spending(worth)
    while True:
        budget.spend(10 * len(worth))
        balanced, level = _balance(spending, worth)
        step = min(
            (paid / (paid - balanced[p]) for p, paid in spending.items() if balanced[p] < 0),
            default=1,
        )
        spending = _moved(spending, {p: step * (balanced[p] - spending[p]) for p in spending})
        if step < 1:
            continue
        deal = max(worth, key=lambda p: worth[p] / (level[p[0]] * level[p[1]]), default=None)
        if deal is None or worth[deal] <= level[deal[0]] * level[deal[1]]:
            return {purchase: paid / level[purchase[1]] for purchase, paid in spending.items()}
        spending = _with_purchase(spending, deal)


def _first_spending(worth: Mapping[Purchase, int]) -> Spending:
    """Any forest that gives each item a buyer and each agent an item."""
    total: Counter[int] = Counter()
    for (agent, _), value in worth.items():
        total[agent] += value
    rising = sorted(worth, key=lambda purchase: worth[purchase] / total[purchase[0]])
    buyer = {item: agent for agent, item in rising}
    favourite = dict(rising)
    purchases = [(agent, item) for item, agent in buyer.items()]
    purchases += [(agent, item) for agent, item in favourite.items() if agent not in buyer.values()]
    count = Counter(agent for agent, _ in purchases)
    return {purchase: Fraction(1, count[purchase[0]]) for purchase in purchases}


def _balance(
    forest: Spending, worth: Mapping[Purchase, int]
) -> tuple[Spending, dict[Any, Fraction]]:
    """The spending that clears each tree, with the items' prices and the agents' utilities."""
    spending: Spending = {}
    level: dict[Any, Fraction] = {}
    neighbours = _neighbours(forest)
    for root, _ in forest:
        if root in level:
            continue
        parents = _tree(root, neighbours)
        level[root] = Fraction(1)
        for node, parent in parents.items():
            level[node] = worth[_purchase(node, parent)] / level[parent]
        items = [node for node in parents if isinstance(node, tuple)]
        agents = [root, *(node for node in parents if isinstance(node, int))]
        inflation = len(agents) / sum((level[item] for item in items), Fraction(0))
        level |= {item: level[item] * inflation for item in items}
        level |= {agent: level[agent] / inflation for agent in agents}
        open_amount = {item: level[item] for item in items} | dict.fromkeys(agents, Fraction(1))
        for node, parent in reversed(parents.items()):
            spending[_purchase(node, parent)] = open_amount[node]
            open_amount[parent] -= open_amount[node]
    return spending, level


def _with_purchase(spending: Spending, deal: Purchase) -> Spending:
    """Add a purchase. If that closes a cycle, shift money round it until it breaks."""
    parents, spending = _tree(deal[0], _neighbours(spending)), spending | {deal: Fraction(0)}
    if deal[1] not in parents:
        return spending
    path = [deal[1]]
    while path[-1] in parents:
        path.append(parents[path[-1]])
    cycle = [deal, *(_purchase(*pair) for pair in pairwise(path))]
    amount = min(spending[purchase] for purchase in cycle[1::2])
    return _moved(spending, dict.fromkeys(cycle[::2], amount) | dict.fromkeys(cycle[1::2], -amount))


def _moved(spending: Spending, change: Spending) -> Spending:
    return {p: moved for p, paid in spending.items() if (moved := paid + change.get(p, 0))}


def _neighbours(forest: Iterable[Purchase]) -> dict[Any, list[Any]]:
    neighbours: dict[Any, list[Any]] = defaultdict(list)
    for agent, item in forest:
        neighbours[agent].append(item)
        neighbours[item].append(agent)
    return neighbours


def _tree(root: int, neighbours: Mapping[Any, list[Any]]) -> dict[Any, Any]:
    """The parent of each node that hangs from `root`, parents first."""
    parents: dict[Any, Any] = {}
    reached = [root]
    for node in reached:
        children = [other for other in neighbours[node] if other != parents.get(node)]
        parents |= dict.fromkeys(children, node)
        reached += children
    return parents


def _purchase(one: Any, other: Any) -> Purchase:
    return (one, other) if isinstance(one, int) else (other, one)
