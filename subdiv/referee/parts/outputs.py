"""What an algorithm gave: rerun it, and measure or judge its allocation."""

# mypy: allow-untyped-defs
# ruff: noqa: B905

from fractions import Fraction
from types import SimpleNamespace

from subdiv.referee.parts.model import (
    discarded,
    dominates,
    failures,
    is_feasible,
    require,
    show,
    utilities,
)


def as_instance(agents, goods):
    """What a user's function is given."""
    return SimpleNamespace(
        agents=tuple(me.name for me in agents),
        goods=tuple(goods),
        values=tuple(tuple(me.values) for me in agents),
        divisible=tuple(tuple(me.divisible) for me in agents),
    )


def as_given(allocation):
    """What a user's metric is given."""
    return SimpleNamespace(shares=tuple(tuple(map(Fraction, mine)) for mine in allocation))


def as_allocation(result, agents, goods):
    """An algorithm returns an owner for each good, with -1 for nobody, or a table of parts."""
    is_nested = any(isinstance(item, (list, tuple, dict)) for item in result)
    if not is_nested and not isinstance(result, dict):
        return tuple(tuple(int(owner == me.index) for owner in result) for me in agents)
    bundles = in_order(result, [me.name for me in agents], {})
    return tuple(tuple(map(as_fraction, in_order(bundle, goods, 0))) for bundle in bundles)


def in_order(items, names, missing):
    """Turn a dict by name or by number into a list. A list stays as it is."""
    if isinstance(items, dict):
        return [items.get(name, items.get(at, missing)) for at, name in enumerate(names)]
    return items


def as_fraction(part):
    """A float stands for the decimal that it prints as."""
    return Fraction(str(part)) if isinstance(part, float) else Fraction(part)


def require_feasible(agents, goods, allocation):
    require(is_feasible(agents, allocation), "That is no feasible allocation of this instance.")
    show(agents, goods, allocation)


def require_infeasible(agents, goods, allocation):
    has_size = [len(mine) for mine in allocation] == [len(goods)] * len(agents)
    require(has_size, "The allocation does not have the size of this instance.")
    show(agents, goods, allocation)
    excess = {good: sum(parts) for good, parts in zip(goods, zip(*allocation)) if sum(parts) > 1}
    for good, given in excess.items():
        print(f"The parts of {good} add up to {given}.")
    require(excess, "No good is given out more than once.")


def discarding_at_most(limit):
    """A demand: at most so many valued goods are left over, in whole or in part."""
    return lambda agents, allocation: [("the goods", discarded(agents, allocation) <= limit)]


def undominated_by(rival):
    """A demand: this one rival does not dominate the allocation."""

    def demand(agents, allocation):
        is_dominated = dominates(utilities(agents, rival), utilities(agents, allocation))
        yield "the agents, as the rival dominates it", not is_dominated

    return demand


def require_violation(agents, allocation, promises):
    """The claim is that the allocation breaks at least one of the promises."""
    broken = list(failures(promises, agents, allocation))
    for failure in broken:
        print(f"It is {failure}.")
    require(broken, f"It is {' and '.join(promises)}.")


def require_figure(name, figure, claimed):
    print(f"Its {name} is {figure}.")
    require(figure == claimed, f"The claim says {claimed}.")
