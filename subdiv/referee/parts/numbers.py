"""Two kinds of number that some notions need beside fractions."""

# mypy: allow-untyped-defs

from fractions import Fraction


class Whole(int):
    """A whole number whose quotients are fractions, so that 1 / me.agents is exact."""

    def __add__(self, other):
        return exactly(int(self) + other)

    def __sub__(self, other):
        return exactly(int(self) - other)

    def __rsub__(self, other):
        return exactly(other - int(self))

    def __mul__(self, other):
        return exactly(int(self) * other)

    def __truediv__(self, other):
        return exactly(Fraction(int(self)) / other)

    def __rtruediv__(self, other):
        return exactly(other / Fraction(int(self)))

    __radd__, __rmul__ = __add__, __mul__


def exactly(number):
    if isinstance(number, (int, Fraction)) and number.denominator == 1:
        return Whole(number)
    return number


def make_quotients_exact(agents):
    for me in agents:
        me.index, me.agents = Whole(me.index), Whole(me.agents)


class JustAbove:
    """The number base + slope * e, for every e > 0 that is small enough.

    A notion gets harder as alpha grows, and is linear in it. So an allocation meets it for some
    alpha above a if and only if it meets it for JustAbove(a).
    """

    def __init__(self, base, slope=Fraction(1)):
        self.base, self.slope = base, slope

    def __add__(self, other):
        if isinstance(other, JustAbove):
            return JustAbove(self.base + other.base, self.slope + other.slope)
        return JustAbove(self.base + other, self.slope)

    def __mul__(self, factor):
        return JustAbove(self.base * factor, self.slope * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor):
        return self * (Fraction(1) / divisor)

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __ge__(self, other):
        gap = self - other
        return (gap.base > 0) | ((gap.base == 0) & (gap.slope >= 0))

    def __le__(self, other):
        return -self >= -other

    def __gt__(self, other):
        return ~((self <= other) & 1)

    def __lt__(self, other):
        return ~((self >= other) & 1)

    def __eq__(self, other):
        return (self >= other) & (self <= other)

    def __ne__(self, other):
        return (self > other) | (self < other)


def weights_for(agents, weights):
    """Without weights, all agents have the same."""
    return [Fraction(weight) for weight in weights or [1] * agents]
