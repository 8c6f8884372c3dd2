"""The division of divisible items with the highest Nash product, in exact fractions.

By the theorem of Eisenberg and Gale, it is the equilibrium of a linear Fisher market in which every
agent has one coin to spend. There each item has a price, all coins are spent, all items are sold,
and each agent buys only items with her highest value per coin, which is then her utility.

The method is an active-set method on who buys what. These purchases are kept as a forest of agents
and items. On a forest, the prices follow from the values alone, and so does a *balanced* spending
that pays for every item. Each round does one of two things:

- It moves the spending towards the balanced one. If that has a negative entry, it stops where a
  purchase reaches 0, and drops that purchase.
- Once it is balanced, it adds the purchase that most beats its agent's value per coin. If that
  closes a cycle, money is shifted round the cycle until another purchase drops out.

It stops when no purchase is a better deal. That is the condition for an equilibrium, checked
exactly, so the answer is optimal however it was reached. A concave function of the spending
(Shmyrev's) rises from each balanced forest to the next, so none returns, and the method ends.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, cast

from subdiv.solvers.budget import Budget
from subdiv.solvers.integer_instance import IntegerInstance, Parts, Placement, Rational
from subdiv.solvers.targets_exact import split_worth

# In the forest, an agent is a number and an item is a tuple, which tells them apart.
Item = tuple[int, ...]
Node = int | Item
Purchase = tuple[int, Item]
#: The coins that are paid for each purchase.
Spending = dict[Purchase, Fraction]
#: How many agents have positive utility, and the product of those utilities.
Welfare = tuple[int, Fraction]

#: Stands for the good, in the item that is all that one agent owns outright.
_OWN_GOODS = -1


class _Balance(NamedTuple):
    """What a forest implies. On each of its purchases, value = utility x price."""

    spending: Spending
    price: dict[Item, Fraction]
    utility: dict[int, Fraction]


def welfare_of(utilities: Sequence[Rational], scales: Sequence[int] = ()) -> Welfare:
    """The Nash welfare of these utilities. `scales` are what each agent's were multiplied by."""
    served = [agent for agent, utility in enumerate(utilities) if utility]
    numerator = math.prod(utilities[agent].numerator for agent in served)
    denominator = math.prod(utilities[agent].denominator for agent in served)
    if scales:
        denominator *= math.prod(scales[agent] for agent in served)
    return len(served), Fraction(numerator, denominator)


def best_in_placement(instance: IntegerInstance, placement: Placement, budget: Budget) -> Parts:
    """The allocation with this placement that has the highest Nash product.

    Each segment of a split good is an item. So is what an agent owns, which she alone values.
    """
    worth: dict[Purchase, int] = {
        (agent, (good, segment)): value
        for (agent, good, segment), value in split_worth(instance, placement).items()
    }
    owned = instance.owned(placement)
    for agent in {agent for agent, _ in worth}:
        if owned[agent]:
            worth[agent, (_OWN_GOODS, agent)] = owned[agent]
    pieces: Parts = {
        (agent, good, segment): part
        for (agent, (good, segment)), part in nash_division(worth, budget).items()
        if good != _OWN_GOODS
    }
    return instance.parts(placement, pieces)


def nash_division(worth: Mapping[Purchase, int], budget: Budget) -> dict[Purchase, Fraction]:
    """Each agent's part of each item. `worth` lists the positive values only.

    Here one agent values two items at 1 and 2, and another wants only the second. They cost 2/3 and
    4/3, so his coin buys 3/4 of it:

    >>> nash_division({(0, (1,)): 1, (0, (2,)): 2, (1, (2,)): 1}, Budget(99))[1, (2,)]
    Fraction(3, 4)
    """
    spending = _first_spending(worth)
    while True:
        budget.spend(10 * len(worth))
        balance = _balance(spending, worth)
        if any(paid < 0 for paid in balance.spending.values()):
            spending = _moved_towards(spending, balance.spending)
            continue
        spending = _without_zeros({purchase: balance.spending[purchase] for purchase in spending})
        deal = _better_deal(worth, balance)
        if deal is None:
            return {
                (agent, item): paid / balance.price[item]
                for (agent, item), paid in spending.items()
            }
        spending = _with_purchase(spending, deal)


def _first_spending(worth: Mapping[Purchase, int]) -> Spending:
    """A forest in which each item has a buyer, and each agent spends her coin evenly.

    An item goes to the agent who values it most, relative to her total. An agent who is left with
    none also buys her favourite, which makes her a leaf, and so closes no cycle.
    """
    total: Counter[int] = Counter()
    for (agent, _), value in worth.items():
        total[agent] += value
    relative = {(agent, item): value / total[agent] for (agent, item), value in worth.items()}
    buyer = {}
    favourite = {}
    for agent, item in sorted(worth, key=relative.__getitem__):  # so the highest is written last
        buyer[item] = agent
        favourite[agent] = item
    purchases = [(agent, item) for item, agent in buyer.items()]
    purchases += [(agent, item) for agent, item in favourite.items() if agent not in buyer.values()]
    count = Counter(agent for agent, _ in purchases)
    return {(agent, item): Fraction(1, count[agent]) for agent, item in purchases}


def _balance(forest: Spending, worth: Mapping[Purchase, int]) -> _Balance:
    balance = _Balance(spending={}, price={}, utility={})
    neighbours = _neighbours(forest)
    for agent, _ in forest:
        if agent not in balance.utility:
            _balance_tree(agent, _parents(agent, neighbours), worth, balance)
    return balance


def _balance_tree(
    root: int, parents: dict[Node, Node], worth: Mapping[Purchase, int], balance: _Balance
) -> None:
    """Add one tree of the forest to `balance`."""
    # The root's utility fixes all else, from the root down. Start it at 1.
    utility = {root: Fraction(1)}
    price: dict[Item, Fraction] = {}
    for node, parent in parents.items():
        agent, item = _purchase(node, parent)
        if node == item:
            price[item] = worth[agent, item] / utility[agent]
        else:
            utility[agent] = worth[agent, item] / price[item]

    # Scale the prices so that they add up to the tree's coins.
    factor = len(utility) / sum(price.values(), Fraction(0))
    unsettled: dict[Node, Fraction] = {}
    for item in price:
        balance.price[item] = price[item] * factor
        unsettled[item] = balance.price[item]
    for agent in utility:
        balance.utility[agent] = utility[agent] / factor
        unsettled[agent] = Fraction(1)

    # From the leaves up, what is left of a price or a coin must pass between a node and its parent.
    for node, parent in reversed(parents.items()):
        balance.spending[_purchase(node, parent)] = unsettled[node]
        unsettled[parent] -= unsettled[node]


def _moved_towards(spending: Spending, balanced: Spending) -> Spending:
    """Move in a straight line, until the first purchase that would turn negative reaches 0."""
    step = min(
        paid / (paid - balanced[purchase])
        for purchase, paid in spending.items()
        if balanced[purchase] < 0
    )
    return _without_zeros(
        {purchase: paid + step * (balanced[purchase] - paid) for purchase, paid in spending.items()}
    )


def _better_deal(worth: Mapping[Purchase, int], balance: _Balance) -> Purchase | None:
    """The purchase whose value per coin exceeds its agent's by the largest factor, if any does."""
    best = None
    best_factor = Fraction(1)
    for (agent, item), value in worth.items():
        factor = value / (balance.utility[agent] * balance.price[item])
        if factor > best_factor:
            best = agent, item
            best_factor = factor
    return best


def _with_purchase(spending: Spending, deal: Purchase) -> Spending:
    """Add a purchase. If that closes a cycle, shift money round it until it breaks."""
    agent, item = deal
    parents = _parents(agent, _neighbours(spending))
    spending = spending | {deal: Fraction(0)}
    if item not in parents:
        return spending
    path: list[Node] = [item]
    while path[-1] != agent:
        path.append(parents[path[-1]])
    # Paying more and less by turns leaves each price, and each agent's outlay, as it is.
    cycle = [deal, *(_purchase(node, parent) for node, parent in pairwise(path))]
    rising = cycle[::2]
    falling = cycle[1::2]
    amount = min(spending[purchase] for purchase in falling)
    for purchase in rising:
        spending[purchase] += amount
    for purchase in falling:
        spending[purchase] -= amount
    return _without_zeros(spending)


def _without_zeros(spending: Spending) -> Spending:
    return {purchase: paid for purchase, paid in spending.items() if paid}


def _neighbours(forest: Iterable[Purchase]) -> dict[Node, list[Node]]:
    neighbours: dict[Node, list[Node]] = defaultdict(list)
    for agent, item in forest:
        neighbours[agent].append(item)
        neighbours[item].append(agent)
    return neighbours


def _parents(root: int, neighbours: Mapping[Node, list[Node]]) -> dict[Node, Node]:
    """The parent of each node that hangs from `root`, in breadth-first order."""
    parents: dict[Node, Node] = {}
    reached: list[Node] = [root]
    for node in reached:  # which grows meanwhile
        children = [other for other in neighbours[node] if other != parents.get(node)]
        parents |= dict.fromkeys(children, node)
        reached += children
    return parents


def _purchase(one: Node, other: Node) -> Purchase:
    """The purchase that links an agent and an item, given in either order."""
    agent, item = (one, other) if isinstance(one, int) else (other, one)
    return cast(Purchase, (agent, item))
