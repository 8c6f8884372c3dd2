"""The instances that a search may visit."""

from dataclasses import dataclass

import numpy as np

from subdiv.model.instance import Instance


@dataclass(frozen=True)
class Space:
    """The size and the restrictions that were asked for. The names are those of a sweep's keys."""

    agents: int
    goods: int
    #: The chance at the start that an agent can divide a good. Only 0 and 1 restrict the space.
    divisible: float = 0.3
    divisibility: str = "independent"
    #: Whether a value may be 0.
    zeros: bool = True
    #: Whether all agents must have the same values.
    identical: bool = False
    #: The only two values that may occur, the lower first. None allows any.
    levels: tuple[int, int] | None = None

    @property
    def types(self) -> int:
        """Agents whose numbers are equal modulo this must agree on which goods are divisible."""
        if self.divisibility == "objective":
            return 1
        if self.divisibility == "by_type":
            return min(2, self.agents)
        return self.agents

    @property
    def has_free_values(self) -> bool:
        return self.levels is None and not self.identical

    @property
    def may_share(self) -> bool:
        """Whether a good may be *shared*, which means that two agents can divide it."""
        return self.divisible > 0 and self.divisibility != "conflicting" and self.agents > 1

    @property
    def may_avoid_sharing(self) -> bool:
        """Whether a chain that shares no good still has the choice of a divider for each."""
        return not self.may_share or (self.types == self.agents and self.divisible < 1)

    def breach(self, instance: Instance) -> str | None:
        """Why an instance lies outside the space, whatever its size. None if it lies inside."""
        values = np.array(instance.values, object)
        if self.identical and (values != values[0]).any():
            return "its agents' values are not identical"
        if self.levels and not set(values.flat) <= set(self.levels):
            return f"it has values other than {self.levels[0]} and {self.levels[1]}"
        if not self.levels and not self.zeros and (values == 0).any():
            return "it has a value of 0"
        # An agent who values a good at 0 may be taken as either, since it makes no difference.
        divisible = np.array(instance.divisible, bool)
        return self._divisibility_breach(divisible, indivisible=(values != 0) & ~divisible)

    def _divisibility_breach(self, divisible: np.ndarray, indivisible: np.ndarray) -> str | None:
        is_conflicting = self.divisibility == "conflicting"
        if self.divisible == 0 and divisible.any():
            return "it has a divisible good"
        if self.divisible == 1 and not is_conflicting and indivisible.any():
            return "it has an indivisible good"
        if self.divisible == 1 and is_conflicting and indivisible.all(axis=0).any():
            return "it has a good without a divider"
        other_model = f"its divisibility is not {self.divisibility}"
        if is_conflicting and (divisible.sum(axis=0) > 1).any():
            return other_model
        for first in range(self.types):
            of_type = slice(first, None, self.types)
            if (divisible[of_type].any(axis=0) & indivisible[of_type].any(axis=0)).any():
                return other_model
        return None
