"""Try every allocation of whole goods."""

# mypy: allow-untyped-defs
# ruff: noqa: B905

import sys
from itertools import product

from subdiv.referee.parts.model import failures, is_valued, require, show, utilities


def require_whole_goods_suffice(agents, goods, reason, most_dividers):
    """Print the reason. It holds only if no good has more than so many who can divide it."""
    for good, name in enumerate(goods):
        dividers = [me.name for me in agents if me.divisible[good]]
        problem = f"{name} is divisible for {' and '.join(dividers)}, so whole goods prove nothing."
        require(len(dividers) <= most_dividers, problem)
    print(reason)


def possible_owners(agents, good):
    return agents


def whole_allocations(agents, discards):
    """Every way to give each good whole to an agent or to nobody, within the limit on discards.

    Only valued goods count as discarded.
    """
    goods = agents[0].goods
    valued = [good for good in goods if is_valued(agents, good)]
    choices = [list(possible_owners(agents, good)) for good in goods]
    for good in goods:
        if discards or good not in valued:
            choices[good].append(None)
    for owners in product(*choices):
        if sum(owners[good] is None for good in valued) <= discards:
            yield tuple(tuple(int(owner is me) for owner in owners) for me in agents)


def passing(agents, demands, discards):
    """The allocations of whole goods that meet the demands."""
    found, tried = [], 0
    for allocation in whole_allocations(agents, discards):
        tried += 1
        if not any(failures(demands, agents, allocation)):
            found.append(allocation)
    extent = f" with at most {discards} discarded" if discards else ""
    print(f"Allocations of whole goods{extent}: {tried:,}.")
    if demands:
        print(f"Of these, {' and '.join(demands)}: {len(found):,}.")
    return found


def first_dominating(rivals, own):
    """The first of the rival utilities that are worse than `own` for nobody, and not the same."""
    for rival in rivals:
        if all(this >= that for this, that in zip(rival, own)) and rival != own:
            return rival
    return None


def undominated(agents, goods, allocations):
    """Those that no allocation of whole goods dominates. Prints what dominates the others."""
    rivals = {utilities(agents, each): each for each in whole_allocations(agents, 0)}
    by_sum = sorted(rivals, key=sum, reverse=True)
    optimal = []
    beaten_by = {}  # a rival's utilities, with the allocations that it dominates
    for allocation in allocations:
        own = utilities(agents, allocation)
        # Rivals that have served before are tried first, so that a few account for all.
        better = first_dominating(beaten_by, own) or first_dominating(by_sum, own)
        if better is None:
            optimal.append(allocation)
        else:
            beaten_by.setdefault(better, []).append(allocation)
    dominated = len(allocations) - len(optimal)
    print(f"Of these, dominated: {dominated:,}. Pareto optimal: {len(optimal):,}.")

    pairs = [(worse, rivals[better]) for better, beaten in beaten_by.items() for worse in beaten]
    if pairs:
        print(f"It takes only {len(beaten_by):,} of the allocations to dominate all {dominated:,}.")
        print("Here is an example. Run with --all to see every one.")
    shown = pairs if "--all" in sys.argv else pairs[:1]
    for worse, better in shown:
        print("\nThe allocation in which")
        show(agents, goods, worse)
        print("is dominated by the one in which")
        show(agents, goods, better)
    return optimal


def require_none(agents, goods, allocations):
    """The claim is that there is no such allocation, so any one refutes it."""
    if allocations:
        print("\nThis allocation refutes the claim:")
        show(agents, goods, allocations[0])
    require(not allocations, "The claim is false.")


def show_closest(agents, goods, demands):
    """Print an allocation that fails as few conditions as any. The proof does not need it."""

    def distance(allocation):
        failed = list(failures(demands, agents, allocation))
        return len(failed), -min(utilities(agents, allocation))

    closest = min(whole_allocations(agents, 0), key=distance)
    print("For example, the allocation in which")
    show(agents, goods, closest)
    print(f"is {next(failures(demands, agents, closest))}.")
