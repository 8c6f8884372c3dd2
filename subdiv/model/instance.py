"""An instance: what each agent values, and which goods she can divide."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from subdiv.errors import InputError
from subdiv.model.cake import Density
from subdiv.model.matrices import (
    Names,
    from_bundles,
    is_single,
    numbered,
    to_flag,
    to_matrix,
    to_names,
    whole_number_array,
)
from subdiv.model.numbers import to_fraction, whole_fraction
from subdiv.text.notebook import html_table
from subdiv.text.numbers import amount


@dataclass(frozen=True, init=False)
class Instance:
    """Agents, goods, additive values and subjective divisibility (Section 2).

    Parameters
    ----------
    values : table, agent by good
        Lists, an array, dicts keyed by name, or a DataFrame. A value is an int, a Fraction, a text
        such as "2/3" or a float (0.6 means 3/5). A `Density` in its place makes the good a cake,
        and so divisible, for that agent.
    divisible : table of flags, one flag for all, or lists of goods, optional
        Which goods each agent can divide. By default, none. A good that an agent values at 0 is
        indivisible for her.
    agents, goods : list of str, optional
        Names. By default, those that `values` carries, or else "agent 1" and "good 1" onwards.

    Attributes
    ----------
    values, divisible : tuple of tuples, agent by good
        Fractions, and flags.
    agents, goods : tuple of str
    densities : tuple of tuples, agent by good
        The `Density` where she sees an uneven cake, and None elsewhere.

    Examples
    --------
    >>> estate = Instance({"Ada": {"house": 6, "cash": 4}, "Ben": {"cash": 9}}, [[0, 1], [1, 1]])
    >>> estate.goods, estate.divisible
    (('house', 'cash'), ((False, True), (False, True)))
    """

    values: tuple[tuple[Fraction, ...], ...]
    divisible: tuple[tuple[bool, ...], ...]
    agents: Names
    goods: Names
    densities: tuple[tuple[Density | None, ...], ...]
    #: `values` and `divisible` as arrays, if they were given as whole numbers without names.
    _arrays: ClassVar[tuple[np.ndarray, np.ndarray] | None] = None

    def __init__(
        self,
        values: Any,
        divisible: Any = None,
        *,
        agents: Iterable[str] | None = None,
        goods: Iterable[str] | None = None,
    ) -> None:
        if agents is None and goods is None and (arrays := _as_arrays(values, divisible)):
            self._fill_from_arrays(*arrays)
            return
        matrix = to_matrix(values, "values")
        if not matrix.rows:
            raise InputError("an instance needs at least one agent")
        if agents is None and matrix.agents is None and "agent" in (matrix.goods or ()):
            raise InputError(
                "values must be agent by good, but 'agent' is one of its columns: use "
                "set_index('agent') on a wide table, and pivot a long one"
            )
        agents = _names(agents, matrix.agents, "agent", len(matrix.rows))
        goods = _names(goods, matrix.goods, "good", len(matrix.rows[0]))
        cells = matrix.convert(_read_value, "values", agents, goods)
        flags = _read_flags(divisible, agents, goods)
        views = [_read_view(*hers, goods) for hers in zip(agents, cells, flags, strict=True)]
        vars(self).update(  # the class is frozen
            values=tuple(view.values for view in views),
            divisible=tuple(view.divisible for view in views),
            densities=tuple(view.densities for view in views),
            agents=agents,
            goods=goods,
        )

    def _fill_from_arrays(self, values: np.ndarray, divisible: np.ndarray) -> None:
        agents, goods = values.shape
        vars(self).update(
            agents=numbered("agent", agents),
            goods=numbered("good", goods),
            densities=((None,) * goods,) * agents,
            _arrays=(values, divisible),
        )

    if not TYPE_CHECKING:  # with `__getattr__` in sight, mypy would accept any attribute

        def __getattr__(self, name: str) -> Any:
            """Build `values` and `divisible` from the arrays on first use: kernels need neither."""
            if name not in ("values", "divisible") or self._arrays is None:
                raise AttributeError(f"'Instance' object has no attribute {name!r}")
            values, divisible = (array.tolist() for array in self._arrays)
            vars(self).update(
                values=tuple([tuple(map(whole_fraction, row)) for row in values]),
                divisible=tuple(map(tuple, divisible)),
            )
            return vars(self)[name]

    @property
    def has_cakes(self) -> bool:
        """Whether some agent values the parts of some good unevenly."""
        return any(any(row) for row in self.densities)

    def evaluate(
        self, agent: int | str, good: int | str, start: object = 0, stop: object = 1
    ) -> Fraction:
        """The Eval query: what the part of a good from `start` to `stop` is worth to an agent.

        Parameters
        ----------
        agent, good : int or str
            An index or a name.
        start, stop : number
            Points from 0 to 1.

        Returns
        -------
        Fraction
            0 for a part of a good that she cannot divide.

        Examples
        --------
        >>> Instance([[6, 6]], [[1, 0]]).evaluate(0, 0, 0, "1/2")
        Fraction(3, 1)
        """
        agent, good = index_of(agent, self.agents, "agent"), index_of(good, self.goods, "good")
        if self.divisible[agent][good]:
            return self._density(agent, good).evaluate(start, stop)
        length = Density([1]).evaluate(start, stop)  # which also checks the interval
        return self.values[agent][good] if length == 1 else Fraction(0)

    def cut(
        self, agent: int | str, good: int | str, start: object, value: object
    ) -> Fraction | None:
        """The Cut query: the leftmost point where the piece from `start` is worth `value`.

        Parameters
        ----------
        agent, good : int or str
            An index or a name.
        start : number
            A point from 0 to 1.
        value : number

        Returns
        -------
        Fraction or None
            None if no such piece is worth that to her.

        Examples
        --------
        >>> Instance([[6, 6]], [[1, 0]]).cut(0, 0, 0, 2)
        Fraction(1, 3)
        """
        agent, good = index_of(agent, self.agents, "agent"), index_of(good, self.goods, "good")
        if self.divisible[agent][good]:
            return self._density(agent, good).cut(start, value)
        for stop in (start, 1):  # the empty piece, or all the rest
            if self.evaluate(agent, good, start, stop) == to_fraction(value):
                return to_fraction(stop)
        return None

    def _density(self, agent: int, good: int) -> Density:
        return self.densities[agent][good] or Density([self.values[agent][good]])

    def __repr__(self) -> str:
        return f"<Instance of {len(self.agents)} agents and {len(self.goods)} goods>"

    def _repr_html_(self) -> str:
        def cell(agent: int, good: int) -> str:
            value = amount(self.values[agent][good])
            if self.densities[agent][good]:
                return f"{value} cake"
            return f"{value} div" if self.divisible[agent][good] else value

        caption = 'Values. "div" marks a good that the agent can divide.'
        return html_table(self.agents, self.goods, cell, caption)


def require_instance(instance: object) -> None:
    if not isinstance(instance, Instance):
        raise InputError(f"expected a subdiv.Instance, not {type(instance).__name__}")


def index_of(key: Any, names: Names, kind: str) -> int:
    """The position of an agent or good that is given by position or by name."""
    if type(key) is int and 0 <= key < len(names):
        return key
    if isinstance(key, str) and key in names:
        return names.index(key)
    if isinstance(key, Integral) and 0 <= int(key) < len(names):
        return int(key)
    raise InputError(f"there is no {kind} {key!r}: give a name, or an index below {len(names)}")


def _as_arrays(values: Any, divisible: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The quick way in, for tables of whole numbers. None leaves them to the general reader."""
    numbers = whole_number_array(values)
    if numbers is None:
        return None
    if divisible is None or divisible is False:
        return numbers, np.zeros(numbers.shape, bool)
    flags = whole_number_array(divisible)
    if flags is None or flags.shape != numbers.shape or flags.max() > 1:
        return None
    return numbers, np.logical_and(flags, numbers)


def _names(given: Iterable[str] | None, carried: Names | None, kind: str, count: int) -> Names:
    if given is not None:
        return to_names(given, kind)
    return numbered(kind, count) if carried is None else carried


def _read_value(cell: Any) -> Fraction | Density:
    if isinstance(cell, Mapping):
        raise InputError("a cake is given as subdiv.Density(heights, breakpoints)")
    return cell if isinstance(cell, Density) else to_fraction(cell)


def _read_flags(divisible: Any, agents: Names, goods: Names) -> Sequence[Sequence[bool | None]]:
    """Agent by good. None where the user did not say, so that a `Density` can decide."""
    if is_single(divisible):
        flag = None if divisible is None else to_flag(divisible)
        return [[flag] * len(goods)] * len(agents)
    matrix = to_matrix(from_bundles(divisible, goods), "divisible")
    return matrix.convert(to_flag, "divisible", agents, goods)


class _View(NamedTuple):
    """How one agent sees the goods."""

    values: tuple[Fraction, ...]
    divisible: tuple[bool, ...]
    densities: tuple[Density | None, ...]


def _read_view(
    agent: str, cells: Iterable[Fraction | Density], flags: Iterable[bool | None], goods: Names
) -> _View:
    values, divisible, densities = [], [], []
    for good, cell, flag in zip(goods, cells, flags, strict=True):
        density = None
        if isinstance(cell, Density):
            if flag is False:
                raise InputError(f"{agent!r} has a density for {good!r} but cannot divide it")
            density = cell if len(set(cell.heights)) > 1 else None
            cell, flag = cell.evaluate(), True
        values.append(cell)
        divisible.append(bool(flag and cell))
        densities.append(density)
    return _View(tuple(values), tuple(divisible), tuple(densities))
