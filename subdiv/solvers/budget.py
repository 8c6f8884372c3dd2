"""Searches count nodes, not seconds, so that they stop at the same place on every machine."""

from subdiv.model.numbers import optional_count

#: By default, the compiled searches get the first, and each slower method goes by the second.
DEFAULT_NODES, DEFAULT_SLOW_NODES = 1_000_000, 100_000
#: A step in exact fractions counts once more for each so many numbers that it touches.
_NUMBERS_PER_NODE = 150


class OutOfNodes(Exception):
    """The search stopped before it had an answer."""


class Budget:
    """The nodes left for one instance: for the search, and apart from that for exact fractions."""

    def __init__(self, nodes: int | None) -> None:
        self.nodes = optional_count(nodes, "budget")
        self.search_left = DEFAULT_NODES if self.nodes is None else self.nodes
        self.slow_nodes = self.slow_left = DEFAULT_SLOW_NODES if self.nodes is None else self.nodes

    def spend(self, numbers: int = 0) -> None:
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
