"""The instance, what an agent can say of a bundle, and what may be demanded of an allocation."""

# mypy: allow-untyped-defs
# ruff: noqa: B019, B905

import json
import sys
from fractions import Fraction
from functools import cache, cached_property
from inspect import signature
from itertools import permutations
from pathlib import Path


class CheckerAgent:
    """An agent, with all that a notion may ask her about a bundle.

    A bundle lists the part that it has of each good, from 0 to 1. An allocation has a bundle for
    each agent. In sums and products a comparison counts as 1 if true and 0 if false. It is used in
    place of `if`, so that the same code can run on a solver's unknowns.
    """

    def __init__(self, name, index, agents, values, flags):
        self.name, self.index = name, index
        self.agents = agents  # how many there are
        self.values = [Fraction(str(value)) for value in values]
        self.divisible = [bool(flag and value) for flag, value in zip(flags, self.values)]
        self.goods = range(len(values))
        self.total = sum(self.values, Fraction(0))

    @cache
    def value(self, bundle):
        """A part of a good is worth that part of its value if she can divide it, and else 0."""
        worth = Fraction(0)
        for good, part in enumerate(bundle):
            if self.divisible[good]:
                worth += self.values[good] * part
            else:
                worth += self.values[good] * (part == 1)
        return worth

    @cache
    def best(self, bundle, k=1):
        """The worth of the k best whole goods in it that she cannot divide."""
        return self.worth_of_first(k, self.indivisible_goods()[::-1], bundle)

    @cache
    def worst(self, bundle, k=1, zeros=False):
        """The worth of the k least whole goods in it that she values and cannot divide.

        With `zeros`, goods that she values at 0 count too.
        """
        goods = [good for good in self.indivisible_goods() if zeros or self.values[good] > 0]
        return self.worth_of_first(k, goods, bundle)

    def indivisible_goods(self):
        """The goods that she cannot divide, from the least to the best."""
        goods = [good for good in self.goods if not self.divisible[good]]
        return sorted(goods, key=lambda good: self.values[good])

    def worth_of_first(self, k, goods, bundle):
        """The worth of the first k of these goods that lie whole in the bundle."""
        worth, found = Fraction(0), 0
        for good in goods:
            is_whole = bundle[good] == 1
            worth += self.values[good] * (is_whole & (found < k))
            found += is_whole
        return worth

    def can_divide(self, bundle):
        """1 if the bundle has any of a good that she can divide, and else 0."""
        return (sum(bundle[good] for good in self.goods if self.divisible[good]) > 0) & 1

    def count(self, bundle):
        """How many goods the bundle has any of."""
        return sum((part > 0 for part in bundle), Fraction(0))

    def wasted(self, bundle):
        """How many pieces in the bundle are worth nothing to her."""
        pieces = Fraction(0)
        for good in self.indivisible_goods():
            pieces += (bundle[good] > 0) & ((bundle[good] < 1) | (self.values[good] == 0))
        return pieces

    @cached_property
    def mms(self):
        """Her maximin share of all the goods."""
        return self.maximin((1,) * len(self.goods), self.agents)

    @cache
    def maximin(self, bundle, parts):
        """The most that the least pile can be worth, if she splits the bundle into so many.

        Every split of the whole goods that she cannot divide is tried. What she can divide then
        goes to the lowest piles. With all of it, the k lowest can reach at most their mean, and
        for the right k they do. So the least pile gets the lowest of these means.
        """
        splits = {(Fraction(0),) * int(parts)}  # each lists its piles' worths, in rising order
        for good in self.indivisible_goods():
            if bundle[good] != 1:
                continue
            worth = self.values[good]
            splits = {
                tuple(sorted((*piles[:at], piles[at] + worth, *piles[at + 1 :])))
                for piles in splits
                for at in range(len(piles))
            }
        divisible_goods = [good for good in self.goods if self.divisible[good]]
        divisible_value = sum(self.values[good] * bundle[good] for good in divisible_goods)
        return max(
            min((sum(piles[:k]) + divisible_value) / k for k in range(1, len(piles) + 1))
            for piles in splits
        )


def read_instance(file):
    """Print the instance in a file beside this program. Returns its agents and its goods' names."""
    data = json.loads(Path(__file__).with_name(file).read_text(encoding="utf-8"))
    names, goods, values, flags = data["agents"], data["goods"], data["values"], data["divisible"]
    for entries in values, flags:
        is_table = len(entries) == len(names) and all(len(own) == len(goods) for own in entries)
        require(is_table, f"{file} must have a value and a flag for each agent and good.")
    agents = [
        CheckerAgent(name, index, len(names), values[index], flags[index])
        for index, name in enumerate(names)
    ]
    require(all(value >= 0 for me in agents for value in me.values), "A value is negative.")

    print(f"The values in {file}, with a d where the agent can divide the good:")
    table = [["", *(f"{good} " for good in goods)]]
    for me in agents:
        marks = ["d" if flag else " " for flag in me.divisible]
        table.append([me.name, *(f"{value}{mark}" for value, mark in zip(me.values, marks))])
    widths = [max(map(len, column)) + 2 for column in zip(*table)]
    for line in table:
        print("".join(cell.rjust(width) for cell, width in zip(line, widths)).rstrip())
    print()
    return agents, goods


def require(condition, otherwise):
    """End the program with exit code 1, and say why, unless the condition holds."""
    if not condition:
        print(f"FAILED. {otherwise}")
        sys.exit(1)


def is_valued(agents, good):
    return any(me.values[good] > 0 for me in agents)


def utilities(agents, allocation):
    return tuple(me.value(mine) for me, mine in zip(agents, allocation))


def discarded(agents, allocation):
    """How many valued goods are left over, in whole or in part."""
    given = [sum(parts) for parts in zip(*allocation)]
    return sum(part < 1 for good, part in enumerate(given) if is_valued(agents, good))


def show(agents, goods, allocation):
    for me, mine in zip(agents, allocation):
        held = [(part, good) for part, good in zip(mine, goods) if part]
        pieces = [good if part == 1 else f"{part} of {good}" for part, good in held]
        print(f"  {me.name} has {', '.join(pieces) or 'nothing'}, worth {me.value(mine)} to her")


def show_shares(agents):
    print(f"The maximin shares are {', '.join(str(me.mms) for me in agents)}.")


def bundle_of(agent, allocation):
    return allocation[agent.index]


def for_each_agent(condition):
    """A demand: given an allocation, it yields whom each condition is about, and its truth."""

    def demand(agents, allocation):
        for me in agents:
            yield me.name, condition(me, bundle_of(me, allocation))

    return demand


def for_each_pair(condition):
    """A demand: given an allocation, it yields each ordered pair, and the condition's truth."""

    def demand(agents, allocation):
        for me, other in permutations(agents, 2):
            mine, theirs = bundle_of(me, allocation), bundle_of(other, allocation)
            yield f"{me.name} towards {other.name}", condition(me, mine, theirs, other)

    return demand


@cache
def ignoring_extras(notion):
    """A notion about pairs may take `theirs`, `other` or both. It is given those that it takes."""
    takes = signature(notion).parameters

    def call(me, mine, **more):
        return notion(me, mine, **{name: more[name] for name in more if name in takes})

    return call


def failures(demands, agents, allocation):
    """Yield a few words for each condition of the demands that the allocation fails."""
    for name, demand in demands.items():
        for who, truth in demand(agents, allocation):
            if not truth & 1:  # a notion may use ~, and ~True is -2: only the last bit counts
                yield f"not {name} for {who}"


def is_feasible(agents, allocation):
    """Whether it has the instance's size, and gives out no good more than once."""
    has_size = [len(mine) for mine in allocation] == [len(me.goods) for me in agents]
    return has_size and all(min(parts) >= 0 and sum(parts) <= 1 for parts in zip(*allocation))


def dominates(these, those):
    """Whether these utilities are worse than those for nobody, and better for somebody."""
    truth = sum(these) > sum(those)
    for this, that in zip(these, those):
        truth &= this >= that
    return truth
