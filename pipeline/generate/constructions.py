"""The paper's own instances, one to a cell."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace

from pipeline.cell import Cell, CellRange
from subdiv import paper
from subdiv.errors import InputError
from subdiv.model.batch import Batch
from subdiv.model.instance import Instance
from subdiv.text.phrases import unknown

#: Theorem 3.12's values have the denominators 3 to n, whose common multiple grows fast.
MAX_AGENTS = 200

#: Each takes the number of agents and epsilon, whether it needs them or not.
_BUILDERS: dict[str, Callable[[int, float], Instance]] = {
    "cut_and_choose": lambda agents, epsilon: paper.cut_and_choose_example(),
    "example_3_2": lambda agents, epsilon: paper.example_3_2(),
    "theorem_3_4": lambda agents, epsilon: paper.theorem_3_4(),
    "theorem_3_12": lambda agents, epsilon: paper.theorem_3_12(agents),
    "theorem_4_4": paper.theorem_4_4,
    "example_4_6": lambda agents, epsilon: paper.example_4_6(),
    "example_4_11": lambda agents, epsilon: paper.example_4_11(epsilon),
}
_WITH_EPSILON = ("theorem_4_4", "example_4_11")


@dataclass
class ConstructionParameters:
    example: str = "theorem_3_12"
    epsilon: float = 0.25

    def __post_init__(self) -> None:
        if self.example not in _BUILDERS:
            raise unknown("distribution.example", self.example, _BUILDERS)
        if not 0 < self.epsilon < 0.5:
            raise InputError(
                f"distribution.epsilon must lie strictly between 0 and 0.5, not {self.epsilon}"
            )


def fit(cell: Cell, parameters: ConstructionParameters) -> list[Cell]:
    """Give the cell its instance's size, and reset unused settings so that they make no cells."""
    if cell.agents > MAX_AGENTS:
        raise InputError(f"a construction has at most {MAX_AGENTS} agents, not {cell.agents:,}")
    instance = _build(cell, parameters)
    if parameters.example not in _WITH_EPSILON:
        parameters = ConstructionParameters(parameters.example)
    agents, goods = len(instance.agents), len(instance.goods)
    return [replace(cell, agents=agents, goods=goods, seed=0, parameters=asdict(parameters))]


def count(cell: Cell, parameters: ConstructionParameters) -> int:
    return 1


def batches(indices: CellRange, parameters: ConstructionParameters) -> Iterator[Batch]:
    if indices.start < indices.stop:
        yield Batch.of(_build(indices.cell, parameters))


def _build(cell: Cell, parameters: ConstructionParameters) -> Instance:
    return _BUILDERS[parameters.example](cell.agents, parameters.epsilon)
