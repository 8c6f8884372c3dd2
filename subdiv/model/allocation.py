"""An allocation: who holds which part of each good."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

from subdiv.errors import InputError
from subdiv.model.cake import Interval
from subdiv.model.instance import Instance
from subdiv.model.matrices import (
    Matrix,
    Names,
    from_bundles,
    numbered,
    to_matrix,
    whole_number_array,
)
from subdiv.model.numbers import to_fraction, whole_fraction
from subdiv.text.notebook import html_table
from subdiv.text.numbers import exact, portion

Piece = tuple[Interval, ...]


@dataclass(frozen=True)
class Step:
    """One thing that an algorithm did: `agent` received `pieces` (good to part) for `reason`."""

    reason: str
    agent: int | None = None
    pieces: dict[int, Fraction] = field(default_factory=dict, hash=False)


class Allocation:
    """Who holds which part of each good.

    Nothing here demands that the parts add up: `check` reports that. To say which part of a cake
    is meant, use `from_intervals`.

    Parameters
    ----------
    shares : table, agent by good
        The fraction of each good that each agent holds, in any form that `Instance` takes.

    Attributes
    ----------
    shares : tuple of tuples of Fraction, agent by good
    branch : str or None
        The branch that the algorithm took, if `allocate` made this allocation.

    Examples
    --------
    >>> Allocation([[1, "1/3"], [0, "2/3"]]).intervals[1][1]
    ((Fraction(1, 3), Fraction(1, 1)),)
    """

    shares: tuple[tuple[Fraction, ...], ...]
    branch: str | None = None
    #: The agents and goods that the table was keyed by, which must match an instance's.
    _names: tuple[Names | None, Names | None] = (None, None)
    #: Whether `intervals` were given, and not laid out from the shares.
    _placed = False
    #: From `allocate`: the instance's names, only for display, and a function that gives `steps`.
    _headings: tuple[Names, Names] | None = None
    _tell_steps: Callable[[], tuple[Step, ...]] | None = None

    def __init__(self, shares: Any) -> None:
        if (whole := whole_number_array(shares)) is not None:
            self.shares = tuple([tuple(map(whole_fraction, row)) for row in whole.tolist()])
            return
        matrix = to_matrix(shares, "shares")
        self.shares = matrix.convert(to_fraction, "shares", *_layout(matrix))
        self._names = matrix.agents, matrix.goods

    @classmethod
    def _of_fractions(cls, shares: tuple[tuple[Fraction, ...], ...]) -> "Allocation":
        """For shares that subdiv computed, which need no checking."""
        allocation = cls.__new__(cls)
        allocation.shares = shares
        return allocation

    @classmethod
    def from_intervals(cls, intervals: Any) -> "Allocation":
        """Build an allocation that says where in each good each piece lies.

        Parameters
        ----------
        intervals : table, agent by good
            Each cell is a list of (start, stop) pairs within 0 to 1.

        Returns
        -------
        Allocation

        Examples
        --------
        >>> Allocation.from_intervals([[[("1/4", 1)]], [[(0, "1/4")]]])
        Allocation([['3/4'], ['1/4']])
        """
        matrix = to_matrix(intervals, "intervals")
        pieces = matrix.convert(_read_piece, "intervals", *_layout(matrix))
        allocation = cls([[_length(piece) for piece in row] for row in pieces])
        allocation.__dict__["intervals"] = pieces
        allocation._names = matrix.agents, matrix.goods
        allocation._placed = True
        return allocation

    @cached_property
    def intervals(self) -> tuple[tuple[Piece, ...], ...]:
        """Each agent's piece of each good. Plain shares are laid out left to right by agent."""
        taken = [Fraction(0)] * len(self.shares[0])
        rows = []
        for parts in self.shares:
            row: list[Piece] = [()] * len(parts)
            for good, part in enumerate(parts):
                if part:
                    row[good] = ((taken[good], taken[good] + part),)
                    taken[good] += part
            rows.append(tuple(row))
        return tuple(rows)

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """What the algorithm did, if `allocate` made this allocation."""
        return self._tell_steps() if self._tell_steps else ()

    def _explained(
        self, instance: Instance, branch: str | None, steps: Callable[[], tuple[Step, ...]] | None
    ) -> "Allocation":
        """A copy that knows how it came about. Its steps are worked out on first use."""
        copy = Allocation.__new__(Allocation)
        copy.__dict__ = vars(self).copy()
        vars(copy).pop("steps", None)  # the original's, if they were cached
        copy.branch = branch
        copy._tell_steps = steps
        copy._headings = instance.agents, instance.goods
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the steps themselves, as the function that tells them holds a whole study."""
        return vars(self) | {"steps": self.steps, "_tell_steps": None}

    def _arranged(self, agents: Names, goods: Names) -> "Allocation":
        """This allocation in an instance's order, which must fit it in size and names."""
        shape = len(self.shares), len(self.shares[0])
        if self._names == (None, None) and shape == (len(agents), len(goods)):
            return self
        table: Any = self.intervals if self._placed else self.shares
        rows = Matrix(table, *self._names).convert(lambda cell: cell, "allocation", agents, goods)
        return Allocation.from_intervals(rows) if self._placed else Allocation(rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Allocation) and self.intervals == other.intervals

    def __hash__(self) -> int:
        return hash(self.shares)

    def __repr__(self) -> str:
        return f"Allocation({[[exact(share) for share in row] for row in self.shares]})"

    def _repr_html_(self) -> str:
        def cell(agent: int, good: int) -> str:
            part = self.shares[agent][good]
            if part == 0:
                return ""
            return "all" if part == 1 else portion(part)

        matrix = Matrix([list(parts) for parts in self.shares], *self._names)
        agents, goods = self._headings or _layout(matrix)
        return html_table(agents, goods, cell, "The part of each good that each agent holds.")


def allocation_of(instance: Instance, given: object) -> Allocation:
    """An allocation, a table of shares or lists of goods, laid out as the instance is."""
    if hasattr(given, "status") and hasattr(given, "allocation"):
        raise InputError("expected an allocation, not a solver's finding: pass its `.allocation`")
    if not isinstance(given, Allocation):
        given = Allocation(from_bundles(given, instance.goods))
    allocation = given._arranged(instance.agents, instance.goods)
    if instance.has_cakes and not allocation._placed:
        _refuse_parts_of_cakes(instance, allocation)
    return allocation


def _refuse_parts_of_cakes(instance: Instance, allocation: Allocation) -> None:
    for good, densities in enumerate(zip(*instance.densities, strict=True)):
        for agent, shares in zip(instance.agents, allocation.shares, strict=True):
            if 0 < shares[good] < 1 and any(densities):
                raise InputError(
                    f"{instance.goods[good]!r} is a cake, so a share of {exact(shares[good])} does "
                    f"not say which part {agent!r} gets: give intervals"
                )


def _layout(matrix: Matrix) -> tuple[Names, Names]:
    """The names of the agents and the goods: those that the table carries, or else numbered."""
    if not matrix.rows:
        raise InputError("an allocation needs a row for each agent")
    agents = matrix.agents or numbered("agent", len(matrix.rows))
    return agents, matrix.goods or numbered("good", len(matrix.rows[0]))


def _length(piece: Piece) -> Fraction:
    return sum((stop - start for start, stop in piece), Fraction(0))


def _read_piece(piece: Any) -> Piece:
    """Sort the intervals, drop the empty ones and join those that touch."""
    if isinstance(piece, int) and piece == 0:  # left out of a dict
        return ()
    joined: list[Interval] = []
    for start, stop in sorted(_read_interval(pair) for pair in _items(piece)):
        if start == stop:
            continue
        if joined and start < joined[-1][1]:
            raise InputError(f"two intervals of one piece overlap at {exact(start)}")
        if joined and start == joined[-1][1]:
            start = joined.pop()[0]
        joined.append((start, stop))
    return tuple(joined)


def _read_interval(pair: Any) -> Interval:
    ends = [to_fraction(end) for end in _items(pair)]
    if len(ends) != 2 or not ends[0] <= ends[1] <= 1:
        raise InputError(f"[{', '.join(map(exact, ends))}] is not an interval within 0 to 1")
    return ends[0], ends[1]


def _items(items: Any) -> Iterable[Any]:
    if isinstance(items, str) or not isinstance(items, Iterable):
        raise InputError("a piece is a list of (start, stop) pairs")
    return items
