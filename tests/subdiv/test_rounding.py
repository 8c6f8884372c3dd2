import warnings
from fractions import Fraction

import numpy as np
import pytest

from subdiv.errors import InputError
from subdiv.model.arrays import batches_of
from subdiv.model.cake import Density
from subdiv.model.instance import Instance

pytestmark = pytest.mark.filterwarnings("error")


def instances(values, divisible=None, digits=None):
    batches = batches_of(values, divisible, digits)
    return [batch.instance(row) for batch in batches for row in range(len(batch))]


def advice(values, digits=None):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        list(batches_of(values, None, digits))
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("dtype", [np.float32, np.float64, object])
@pytest.mark.parametrize("digits", [0, 2, 9])
def test_every_way_in_rounds_the_printed_decimal(dtype, digits):
    rng = np.random.default_rng(0)
    ties = (10 * rng.integers(0, 1000, (20, 2, 4)) + 5) / 10 ** (digits + 1)
    values = np.concatenate([ties, 3 * rng.random((20, 2, 4))]).astype(dtype)
    expected = [
        Instance([[round(Fraction(str(value)), digits) for value in row] for row in one], True)
        for one in values
    ]
    assert instances(values, True, digits) == expected
    assert instances([Instance(one, True) for one in values], None, digits) == expected


def test_values_too_large_for_float_arithmetic_are_rounded_exactly():
    [instance] = instances([[[123456789012345.67, 1e20]]], None, 1)
    assert instance.values == ((Fraction("123456789012345.7"), 10**20),)


def test_a_cake_is_rounded_or_refused():
    cake = [Instance([[Density([1.26, 3], [0.333])]], agents=["Ada"])]
    assert instances(cake, None, 1) == [Instance([[Density([1.3, 3], [0.3])]], agents=["Ada"])]
    with pytest.raises(InputError, match="digits=0 is too few for a cake"):
        instances(cake, None, 0)


def test_long_decimals_are_kept_with_one_warning_whose_advice_works(monkeypatch):
    monkeypatch.setattr("subdiv.model.arrays._BATCH_ROWS", 2)
    values = np.random.default_rng(0).random((6, 3, 10))
    for given, digits in ((values, 9), (values * 1000, 7), ([*map(Instance, values)], 9)):
        [said] = advice(given)
        assert f"digits={digits} " in said
        assert advice(given, digits) == []
    assert len(advice(values, 14)) == 1
    with pytest.warns(UserWarning, match="digits"):
        assert instances(values) == [*map(Instance, values)]


@pytest.mark.parametrize("row", [[0.5, 0.25], [10**30, 1], [1e30, 0.5], [Fraction(1, 3**40), 1]])
def test_no_warning_where_decimals_are_not_the_cause(row):
    assert advice([[row]]) == []


@pytest.mark.parametrize("digits", [-1, 2.5, "9", True, 10**9])
def test_digits_must_be_a_count(digits):
    with pytest.raises(InputError, match="digits must be"):
        instances([[[1]]], None, digits)


@pytest.mark.parametrize("value", [np.nan, np.inf, -0.001])
def test_rounding_hides_no_bad_value(value):
    with pytest.raises(InputError, match="instance 0"):
        instances([[[value]]], None, 1)
