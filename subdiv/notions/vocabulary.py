"""What a notion's function is given: agents, bundles, and the amounts and truths made from them.

None of these holds a number of any instance. Each operation records itself, so that one call of
the function gives its formula. Whatever no formula can express raises a `Mistake`.
"""

import numbers
import operator
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from subdiv.notions.formulas import (
    ALL_REGIONS,
    EVERYTHING,
    FALSE,
    TRUE,
    AllOf,
    AnyOf,
    BundleShape,
    Comparison,
    Flag,
    Formula,
    Sum,
    Term,
    Word,
    WordName,
    added,
    negated,
    scaled,
)


class Mistake(Exception):
    """A notion does something that its vocabulary cannot express. The message says what to do."""


def _refusal(message: str) -> Callable[..., Any]:
    """A method that raises a `Mistake` with this advice."""

    def refuse(*_: object) -> NoReturn:
        raise Mistake(message)

    return refuse


def _stays_exact(operation: Callable[[Any, Any], Any], *, reflected: bool = False) -> Any:
    """An operator of `ExactInt`, which computes in fractions. `reflected` swaps its operands."""

    def method(self: int, other: object) -> Any:
        if not isinstance(other, int | Fraction):
            return NotImplemented
        left, right = (other, self) if reflected else (self, other)
        result = operation(Fraction(left), Fraction(right))
        return ExactInt(result) if result.denominator == 1 else result

    return method


class ExactInt(int):
    """An int whose quotients are fractions, so that ``1 / me.agents`` is exact."""

    __add__ = __radd__ = _stays_exact(operator.add)
    __mul__ = __rmul__ = _stays_exact(operator.mul)
    __sub__ = _stays_exact(operator.sub)
    __rsub__ = _stays_exact(operator.sub, reflected=True)
    __truediv__ = _stays_exact(operator.truediv)
    __rtruediv__ = _stays_exact(operator.truediv, reflected=True)


class ParameterList(tuple[Any, ...]):
    """A parameter that was given as a list or an array.

    It refuses `*` and `+`, as they would repeat and join a list, but scale and add an array.
    """

    __add__ = __radd__ = __mul__ = __rmul__ = _refusal(
        "a parameter's list cannot be added or multiplied as a whole. Index it: weights[me.index]"
    )


class Truth:
    """The stand-in for True or False: a formula, which `&`, `|` and `~` build on."""

    __array_ufunc__ = None  # so that a NumPy scalar on the left hands over to us

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __and__(self, other: object) -> "Truth":
        return self._joined(AllOf, other)

    def __or__(self, other: object) -> "Truth":
        return self._joined(AnyOf, other)

    __rand__, __ror__ = __and__, __or__

    def __invert__(self) -> "Truth":
        return Truth(negated(self.formula))

    def _joined(self, kind: type[AllOf] | type[AnyOf], other: object) -> "Truth":
        parts: list[Formula] = []
        for formula in (self.formula, formula_of(other)):
            parts += formula.parts if isinstance(formula, kind) else [formula]
        return Truth(kind(tuple(parts)))

    __bool__ = _refusal(
        "a condition cannot stand in `if`, `and`, `or`, `not`, `min`, `max` or a chain such as "
        "a <= b <= c. Join conditions with &, | and ~, each in brackets: (a <= b) & (b <= c)"
    )
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refusal(
        "a condition cannot be compared. Put each comparison in brackets, and negate one with ~"
    )
    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _refusal(
        "a condition is not a number. Write the cases out: (c & (a >= b)) | (~c & (a >= d))"
    )


class Amount:
    """The stand-in for a number: `terms + alpha * alpha_terms`, each a linear sum of words.

    It has `alpha_terms` only while the highest alpha is asked for. Otherwise alpha is a constant.
    """

    __array_ufunc__ = None

    def __init__(self, terms: Sum, alpha_terms: Sum = ()) -> None:
        self.terms, self.alpha_terms = terms, alpha_terms

    def __add__(self, other: object) -> "Amount":
        addend = _amount_of(other)
        return Amount(added(self.terms, addend.terms), added(self.alpha_terms, addend.alpha_terms))

    def __neg__(self) -> "Amount":
        return self._times(Fraction(-1))

    def __pos__(self) -> "Amount":
        return self

    def __sub__(self, other: object) -> "Amount":
        return self + -_amount_of(other)

    def __rsub__(self, other: object) -> "Amount":
        return -self + other

    def __mul__(self, other: object) -> "Amount":
        factor, amount = self, _amount_of(other)
        if factor._has_words():
            factor, amount = amount, factor
        if factor._has_words():
            raise Mistake("a product of two values is not linear. One factor must be a constant")
        if factor.alpha_terms and amount.alpha_terms:
            raise Mistake("alpha cannot multiply itself when its highest value is asked for")
        # The factor is a + b * alpha, for two constants a and b.
        with_alpha = Amount((), scaled(amount.terms, _constant_in(factor.alpha_terms)))
        return amount._times(_constant_in(factor.terms)) + with_alpha

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: object) -> "Amount":
        divisor = _amount_of(other)
        if divisor._has_words() or divisor.alpha_terms:
            raise Mistake("only a constant can divide. Write a / b >= c as a >= c * b")
        if not divisor.terms:
            raise Mistake("this divides by 0")
        return self._times(1 / _constant_in(divisor.terms))

    def __rtruediv__(self, other: object) -> "Amount":
        return _amount_of(other) / self

    def __ge__(self, other: object) -> Truth:
        return (self - other)._is_positive(strictly=False)

    def __gt__(self, other: object) -> Truth:
        return (self - other)._is_positive(strictly=True)

    def __le__(self, other: object) -> Truth:
        return _amount_of(other) >= self

    def __lt__(self, other: object) -> Truth:
        return _amount_of(other) > self

    def __eq__(self, other: object) -> Truth:  # type: ignore[override]
        return (self >= other) & (self <= other)

    def __ne__(self, other: object) -> Truth:  # type: ignore[override]
        return ~(self == other)

    def _is_positive(self, *, strictly: bool) -> Truth:
        return Truth(Comparison(self.terms, strictly, self.alpha_terms))

    def _times(self, factor: Fraction) -> "Amount":
        return Amount(scaled(self.terms, factor), scaled(self.alpha_terms, factor))

    def _has_words(self) -> bool:
        return any(term.word for term in (*self.terms, *self.alpha_terms))

    __bool__ = _refusal("a value cannot stand in `if`, `and`, `or` or `not`. Compare it: a > 0")
    __and__ = __rand__ = __or__ = __ror__ = __invert__ = _refusal(
        "&, | and ~ join conditions, and bind more tightly than a comparison. Put each comparison "
        "in brackets: (a >= b) | (c >= d)"
    )
    __abs__ = _refusal("abs is not linear. Write abs(a) <= b as (a <= b) & (-a <= b)")
    __pow__ = __rpow__ = __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = _refusal(
        "values can only be added, subtracted, compared, and multiplied or divided by a constant"
    )
    __float__ = __int__ = __index__ = __round__ = _refusal(
        "a value is not known yet when a notion is read, so it cannot become a Python number"
    )


#: Stands in for the parameter `alpha` when its highest value is asked for.
UNKNOWN_ALPHA = Amount((), (Term(Fraction(1), None),))


class Bundle:
    """Some goods and parts of goods: `mine`, `theirs`, or what is made from them."""

    def __init__(self, shape: BundleShape) -> None:
        self.shape = shape

    def __or__(self, other: object) -> "Bundle":
        return Bundle(self.shape.combined(_shape_of(other), operator.or_))

    def __invert__(self) -> "Bundle":
        return Bundle(self.shape.combined(EVERYTHING, operator.xor))

    def among(self, goods: Iterable[int]) -> "Bundle":
        """The part of this bundle that lies in these goods, given by their indices from 0."""
        if isinstance(goods, str) or not isinstance(goods, Iterable):
            raise Mistake(f"among takes a list of goods' indices, not {goods!r}")
        goods = list(goods)
        if any(isinstance(good, bool | np.bool_) for good in goods):
            raise Mistake(
                "goods are given by their indices, not by flags. Use np.flatnonzero(flags)"
            )
        indices = sorted({_whole_number(good, "a good's index", least=0) for good in goods})
        listed = BundleShape(0, tuple((good, ALL_REGIONS) for good in indices))
        return Bundle(self.shape.combined(listed, operator.and_))

    __bool__ = __len__ = __iter__ = __contains__ = __getitem__ = __eq__ = __ne__ = _refusal(
        "a notion cannot look inside a bundle. Ask an agent, as in me.count(mine) > 0"
    )
    __add__ = __sub__ = __and__ = _refusal("bundles have only a | b, ~a and a.among(goods)")


class Agent:
    """The stand-in for `me` or `other`. Each of its words records a `Word`."""

    def __init__(self, index: int, agents: int, *, is_other: bool) -> None:
        self._index, self._is_other = index, is_other
        #: Whether the function asked who she is. If not, one formula serves all agents.
        self._was_identified = False
        self.agents = ExactInt(agents)

    @property
    def index(self) -> int:
        """Her number, from 0."""
        self._was_identified = True
        return ExactInt(self._index)

    @property
    def total(self) -> Amount:
        """Her value for all goods."""
        return self._read("value", Bundle(EVERYTHING))

    @property
    def mms(self) -> Amount:
        """Her maximin share."""
        return self._read("mms", Bundle(EVERYTHING))

    def value(self, bundle: Bundle) -> Amount:
        """What the bundle is worth to her."""
        return self._read("value", bundle)

    def best(self, bundle: Bundle, k: int = 1) -> Amount:
        """The worth of its k best whole goods that she cannot divide, or of all if it has fewer."""
        return self._read("best", bundle, _whole_number(k, "k", least=0))

    def worst(self, bundle: Bundle, k: int = 1, *, zeros: bool = False) -> Amount:
        """The same for its k least such goods. Only with `zeros` do those worth 0 count."""
        name: WordName = "worst_with_zeros" if zeros else "worst"
        return self._read(name, bundle, _whole_number(k, "k", least=0))

    def maximin(self, bundle: Bundle, parts: int) -> Amount:
        """The most that she can make the least part worth, by splitting it into so many."""
        return self._read("maximin", bundle, _whole_number(parts, "parts", least=1))

    def count(self, bundle: Bundle) -> Amount:
        """The number of goods of which it holds any part."""
        return self._read("count", bundle)

    def wasted(self, bundle: Bundle) -> Amount:
        """The number of goods of which it holds a piece that is worth nothing to her."""
        return self._read("wasted", bundle)

    def can_divide(self, bundle: Bundle) -> Truth:
        """Whether it holds any part of a good that she can divide."""
        return Truth(Flag(Word("can_divide", _shape_of(bundle), self._is_other)))

    def _read(self, name: WordName, bundle: Bundle, k: int = 1) -> Amount:
        word = Word(name, _shape_of(bundle), self._is_other, k)
        if k == 0:  # no goods are worth 0
            return Amount(())
        return Amount((Term(Fraction(1), word),))

    def __getattr__(self, name: str) -> NoReturn:
        words = ", ".join(word for word in dir(self) if not word.startswith("_"))
        raise AttributeError(f"an agent has no word {name!r}. Choose from: {words}")


def formula_of(condition: object) -> Formula:
    """The formula of a `Truth`, or of a plain True or False, such as `me.index == 0` gives."""
    if isinstance(condition, Truth):
        return condition.formula
    if isinstance(condition, bool | np.bool_):
        return TRUE if condition else FALSE
    if isinstance(condition, Amount):
        raise Mistake("expected a condition, not a value. Compare it, in brackets: (a >= b)")
    if isinstance(condition, int) and condition in (~0, ~1):
        raise Mistake("~ does not negate a plain True or False. Write `not`, or me.index != 0")
    raise Mistake(f"expected a condition such as (a >= b), not {_described(condition)}")


def float_mistake(number: float) -> Mistake:
    """The advice for a float that stands where a fraction is meant."""
    if not np.isfinite(number):
        return Mistake(f"{number} is not a finite number")
    top, bottom = Fraction(float(number)).limit_denominator(10**6).as_integer_ratio()
    return Mistake(f"{number} is a float, which is not exact. Write Fraction({top}, {bottom})")


def _amount_of(number: object) -> Amount:
    if isinstance(number, Amount):
        return number
    if isinstance(number, Truth):
        return number + 0  # which says why it cannot
    if isinstance(number, numbers.Rational):
        constant = Fraction(int(number.numerator), int(number.denominator))
        return Amount((Term(constant, None),) if constant else ())
    if isinstance(number, float | np.floating):
        raise float_mistake(float(number))
    raise Mistake(f"expected a value, a whole number or a Fraction, not {_described(number)}")


def _constant_in(terms: Sum) -> Fraction:
    """The number that a sum without words is."""
    return terms[0].factor if terms else Fraction(0)


def _shape_of(bundle: object) -> BundleShape:
    if not isinstance(bundle, Bundle):
        raise Mistake(f"expected a bundle such as mine or theirs, not {_described(bundle)}")
    return bundle.shape


def _whole_number(number: Any, name: str, *, least: int) -> int:
    if not isinstance(number, numbers.Rational) or number.denominator != 1 or number < least:
        raise Mistake(f"{name} must be a whole number, at least {least}, not {_described(number)}")
    return int(number.numerator)


def _described(thing: object) -> str:
    """What a message calls something that stands in the wrong place."""
    kinds = {Agent: "an agent", Bundle: "a bundle", Amount: "a value", Truth: "a condition"}
    if callable(thing):
        return "a word without its bundle"
    if type(thing) in kinds:
        return kinds[type(thing)]
    return str(thing) if isinstance(thing, Fraction) else repr(thing)
