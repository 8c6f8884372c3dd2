"""The standard notions' names, and the guarantees that are stated in notions."""

from dataclasses import dataclass, replace
from enum import Enum
from fractions import Fraction
from typing import Any

import numpy as np

from subdiv.notions.catalogue import NOTIONS, STANDARD_NOTIONS, Notion

#: The column of each standard notion, and its name for people.
NOTION_NAMES = {name: NOTIONS[name].label for name in STANDARD_NOTIONS}


class InstanceClass(Enum):
    """A class of instances to which a theorem is limited."""

    INDIVISIBLE = "nothing is divisible"
    #: An agent who values a good at 0 has no say on it.
    AGREED = "the agents agree on divisibility"

    def holds(self, values: Any, divisible: Any) -> np.ndarray:
        """For one instance or for each of a batch. The last two axes are agents and goods."""
        can_divide = np.asarray(divisible, bool)
        is_exception = can_divide.any(axis=-2)  # for each good
        if self is InstanceClass.AGREED:
            values_only_whole = np.asarray(values, bool) & ~can_divide
            is_exception &= values_only_whole.any(axis=-2)
        return np.asarray(~is_exception.any(axis=-1))


@dataclass(frozen=True)
class Guarantee:
    """What every allocation of an algorithm satisfies, beside being feasible."""

    mms: Fraction | None = None
    #: Larger ratios that hold for particular numbers of agents.
    mms_by_agents: tuple[tuple[int, Fraction], ...] = ()
    notions: tuple[Notion, ...] = ()
    #: The most valued goods that may stay unallocated, in whole or in part. None sets no limit.
    max_discarded: int | None = 0
    #: Whether `max_discarded` counts for each agent beyond the first, so that 1 means n - 1.
    discards_grow: bool = False
    #: The checks do not test this. The solver that promises it proves it for each allocation.
    pareto_optimal: bool = False
    #: The guarantee that takes this one's place on instances that meet a condition.
    stronger: "tuple[InstanceClass, Guarantee] | None" = None

    def on(self, values: Any, divisible: Any) -> "Guarantee":
        """What is promised on the one instance with these tables."""
        if self.stronger is None:
            return self
        condition, stronger = self.stronger
        return stronger if condition.holds(values, divisible) else self

    def after_pareto_improvement(self) -> "Guarantee":
        """What is still promised: an improvement lowers no utility, but may break any notion."""
        kept = replace(self, notions=(), max_discarded=None)
        if self.stronger is None:
            return kept
        condition, stronger = self.stronger
        return replace(kept, stronger=(condition, stronger.after_pareto_improvement()))

    def ratio(self, agents: int) -> Fraction | None:
        """The MMS ratio that is promised to so many agents."""
        return dict(self.mms_by_agents).get(agents, self.mms)

    def discard_limit(self, agents: int) -> int | None:
        """The most goods that may be discarded among so many agents."""
        if self.max_discarded is None or not self.discards_grow:
            return self.max_discarded
        return self.max_discarded * (agents - 1)

    def __str__(self) -> str:
        parts = [f"{self.mms}-MMS"] if self.mms else []
        parts += [f"{ratio}-MMS for n = {agents}" for agents, ratio in self.mms_by_agents]
        parts += [notion.label for notion in self.notions]
        if self.pareto_optimal:
            parts.append("Pareto optimal")
        if self.max_discarded and self.discards_grow:
            count = "n - 1" if self.max_discarded == 1 else f"{self.max_discarded}(n - 1)"
            parts.append(f"at most {count} goods discarded")
        elif self.max_discarded:
            parts.append(f"at most {self.max_discarded} good discarded")
        always = ", ".join(parts)
        if self.stronger and str(self.stronger[1]) != "none":
            condition, stronger = self.stronger
            otherwise = f"; else {always}" if always else ""
            return f"{stronger} if {condition.value}{otherwise}"
        return always or "none"


#: Asks for nothing but feasibility.
NO_GUARANTEE = Guarantee(max_discarded=None)
