"""Solvers count nodes, not seconds, so that they stop at the same place on every machine."""

from subdiv.model.numbers import optional_count

#: The default for a tree search in int64.
DEFAULT_NODES = 1_000_000
#: The default for each slower method: exact fractions, big integers and HiGHS.
DEFAULT_SLOW_NODES = 100_000
#: A step in exact fractions counts once more for each so many numbers that it touches.
_NUMBERS_PER_NODE = 150


class OutOfNodes(Exception):
    """The budget ran out before there was an answer."""


class Budget:
    """The nodes that are left for one instance."""

    def __init__(self, nodes: int | None) -> None:
        #: What the user asked for, which then holds for each method. None for the defaults.
        self.nodes = optional_count(nodes, "budget")
        #: What is left for the tree searches.
        self.search_left = DEFAULT_NODES if self.nodes is None else self.nodes
        #: What each slower method may use.
        self.slow_nodes = DEFAULT_SLOW_NODES if self.nodes is None else self.nodes
        #: What is left for steps in exact fractions.
        self.slow_left = self.slow_nodes

    def spend(self, numbers: int = 0) -> None:
        """Count a step in exact fractions that touches so many numbers."""
        self.slow_left -= 1 + numbers // _NUMBERS_PER_NODE
        if self.slow_left < 0:
            raise OutOfNodes

    def spent_message(self) -> str:
        if self.nodes is None:
            return (
                f"the default budget of {DEFAULT_NODES:,} nodes "
                f"({DEFAULT_SLOW_NODES:,} in exact fractions or beyond 64 bits) ran out"
            )
        return f"the budget of {self.nodes:,} nodes ran out"
