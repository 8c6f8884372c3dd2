"""An agent's maximin share (Definition 3.1), with the partition that proves it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

from subdiv.model.allocation import Allocation, Piece
from subdiv.model.instance import Instance

_WHOLE: Piece = ((Fraction(0), Fraction(1)),)


@dataclass(frozen=True)
class MaximinShare:
    """Proven bounds on a maximin share. They are equal when it is known exactly.

    Attributes
    ----------
    lower, upper : Fraction

    Examples
    --------
    >>> import subdiv
    >>> share = subdiv.maximin_share(subdiv.Instance([[3, 2, 2], [1, 1, 1]]), 0)
    >>> share, share.exact
    (MaximinShare(lower=Fraction(3, 1), upper=Fraction(3, 1)), True)
    """

    lower: Fraction
    upper: Fraction
    _instance: Instance = field(repr=False, compare=False)
    _agent: int = field(repr=False, compare=False)
    _bundle_of: Sequence[int] = field(repr=False, compare=False)

    @property
    def exact(self) -> bool:
        """Whether the bounds meet."""
        return self.lower == self.upper

    @property
    def partition(self) -> tuple[tuple[Fraction, ...], ...]:
        """Parts of goods, bundle by good. She values each of the n bundles at `lower` or more."""
        return self._witness.shares

    @property
    def intervals(self) -> tuple[tuple[Piece, ...], ...]:
        """The same partition as intervals, which cakes need."""
        return self._witness.intervals

    @cached_property
    def _witness(self) -> Allocation:
        """Place the indivisible goods, then top up each bundle in turn with divisible ones."""
        instance, agent = self._instance, self._agent
        bundles: list[list[Piece]] = [[()] * len(instance.goods) for _ in instance.agents]
        missing = [self.lower] * len(bundles)
        for good, bundle in enumerate(self._bundle_of):
            if not instance.divisible[agent][good]:
                bundles[bundle][good] = _WHOLE
                missing[bundle] -= instance.values[agent][good]
        # The last bundle that is short takes all that is left, or the first if none is short.
        short = [bundle for bundle, gap in enumerate(missing) if gap > 0] or [0]
        for good, can_divide in enumerate(instance.divisible[agent]):
            start = Fraction(0)
            while can_divide and start < 1:
                bundle = short[0]
                point = instance.cut(agent, good, start, max(missing[bundle], 0))
                stop = Fraction(1) if point is None or len(short) == 1 else point
                bundles[bundle][good] = ((start, stop),)
                missing[bundle] -= instance.evaluate(agent, good, start, stop)
                if missing[bundle] <= 0 and len(short) > 1:
                    short.pop(0)
                start = stop
        return Allocation.from_intervals(bundles)
