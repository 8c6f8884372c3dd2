"""Every instance that the paper spells out, under the number of its example or theorem."""

from fractions import Fraction

from subdiv.errors import InputError
from subdiv.model.instance import Instance
from subdiv.model.numbers import to_fraction

DEFAULT_EPSILON = Fraction(1, 4)


def cut_and_choose_example() -> Instance:
    """Section 1: the cutter can divide both goods, and the chooser neither.

    Returns
    -------
    Instance

    Examples
    --------
    >>> cut_and_choose_example()
    <Instance of 2 agents and 2 goods>
    """
    return Instance([[1, 1], [1, 1]], [[1, 1], [0, 0]])


def example_3_2() -> Instance:
    """Three agents and five equal goods, with no MMS allocation and no reducible bundle.

    Returns
    -------
    Instance

    Examples
    --------
    >>> example_3_2()
    <Instance of 3 agents and 5 goods>
    """
    return Instance([["3/5"] * 5] * 3, [[0, 0, 0, 1, 1], [1, 1, 0, 0, 0], [1, 0, 1, 0, 0]])


def theorem_3_4() -> Instance:
    """Two agents whose best MMS ratio is 2/3.

    Returns
    -------
    Instance

    Examples
    --------
    >>> theorem_3_4()
    <Instance of 2 agents and 3 goods>
    """
    return Instance([["2/3"] * 3] * 2, [[0, 0, 1], [0, 1, 0]])


def theorem_3_12(agents: int) -> Instance:
    """Theorem 3.4's instance, grown one agent and one good at a time. The best ratio stays 2/3.

    Each new good is worth her maximin share to every earlier agent. The new agent wants nothing
    else and alone can divide it, which makes her share 1/n.

    Parameters
    ----------
    agents : int
        At least 2.

    Returns
    -------
    Instance

    Examples
    --------
    >>> theorem_3_12(4)
    <Instance of 4 agents and 5 goods>
    """
    _require_two(agents)
    base = theorem_3_4()
    values = [list(row) for row in base.values]
    divisible = [list(row) for row in base.divisible]
    shares = [Fraction(1), Fraction(1)]
    for count in range(3, agents + 1):  # the earlier agents have `count` goods
        for agent, share in enumerate(shares):
            values[agent].append(share)
            divisible[agent].append(False)
        values.append([Fraction(0)] * count + [Fraction(1)])
        divisible.append([False] * count + [True])
        shares.append(Fraction(1, count))
    return Instance(values, divisible)


def theorem_4_4(agents: int, epsilon: object = DEFAULT_EPSILON) -> Instance:
    """n agents and n + 1 goods with no complete, non-wasteful EFM allocation.

    Parameters
    ----------
    agents : int
        At least 2.
    epsilon : number, default 1/4
        Strictly between 0 and 1/2.

    Returns
    -------
    Instance

    Examples
    --------
    >>> theorem_4_4(3)
    <Instance of 3 agents and 4 goods>
    """
    _require_two(agents)
    small, extra = _read_epsilon(epsilon), agents - 2
    divisible = [[good == agent + 1 for good in range(agents + 1)] for agent in range(agents)]
    values = [
        [1 - small / 2, small, 1 - small, *[1] * extra],
        [1 - small / 2, 1 - small, small, *[1] * extra],
        *([int(flag) for flag in row] for row in divisible[2:]),
    ]
    return Instance(values, divisible, goods=[f"good {good}" for good in range(agents + 1)])


def example_4_6() -> Instance:
    """Two indivisible goods, where discarding one does not bring envy-freeness.

    Returns
    -------
    Instance

    Examples
    --------
    >>> example_4_6()
    <Instance of 2 agents and 2 goods>
    """
    return Instance([[2, 1], [2, 1]])


def example_4_11(epsilon: object = DEFAULT_EPSILON) -> Instance:
    """Two agents whose maximum Nash welfare allocation is not EF1M.

    Parameters
    ----------
    epsilon : number, default 1/4
        Strictly between 0 and 1/2.

    Returns
    -------
    Instance

    Examples
    --------
    >>> example_4_11()
    <Instance of 2 agents and 3 goods>
    """
    part = Fraction(1, 2) + _read_epsilon(epsilon)
    return Instance([[1, part, part], [0, 1, 1]], [[0, 1, 1], [0, 0, 0]])


def _require_two(agents: int) -> None:
    if not hasattr(agents, "__index__") or agents < 2:
        raise InputError(f"this construction needs at least 2 agents, not {agents!r}")


def _read_epsilon(epsilon: object) -> Fraction:
    small = to_fraction(epsilon)
    if not 0 < small < Fraction(1, 2):
        raise InputError(f"the construction's epsilon lies strictly between 0 and 1/2, not {small}")
    return small
