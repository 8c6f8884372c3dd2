"""`@subdiv.compiled`. Each function costs seconds to compile, so one serves many tests."""

import types
from fractions import Fraction
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest

import subdiv
from subdiv.kernels.cache_files import has_entry
from subdiv.own.functions import OwnAlgorithm
from subdiv.own.translation import Translation

BEYOND, NONE, ZERO, TWICE, GATHER, SCATTER, NEGATIVE, SHARE, DICE, SQUARE, PRODUCT = range(1, 12)
helpers = types.ModuleType("helpers")
helpers.triangle = lambda k: k * (k + 1) // 2


@numba.njit
def give(pieces, agent):
    pieces[agent, 0] = 1  # beyond


@subdiv.compiled
def obey(values, divisible, mms, rng, *, order=0, parts=(6, 6, 6)):
    agents, goods = values.shape
    pieces, wholes = np.zeros((agents, goods), np.int64), np.array(parts)
    if order == 0:
        pieces[values.argmax() // goods] = helpers.triangle(2)
    elif order == BEYOND:
        give(pieces, agents * divisible[0, 0])
    elif order == NONE:
        raise subdiv.NoAllocation("none_exists", "no way")
    elif order == ZERO:
        pieces[0, 0] = 1 // pieces[0, 0]  # zero
    elif order == TWICE:
        pieces[:] = 6
    elif order == GATHER:
        pieces[0, 0] = wholes[np.array([0, 99])].sum()  # gather
    elif order == SCATTER:
        wholes[np.array([0, goods])] = 1  # scatter
    elif order == NEGATIVE:
        pieces[0, 0] = -1
    elif order == SHARE:
        pieces[0, 0], wholes[0] = mms[0], values[0, 0]
    elif order == DICE:
        pieces[0, 0], pieces[0, 1] = rng.integers(0, 10**6), np.random.randint(10**6)
        wholes[:] = 10**6
    elif order == SQUARE:
        pieces[0, 0] = values[0, 0] * values[0, 0] // (values[0, 0] * values[0, 0] // 3)
    elif order == PRODUCT:
        pieces[0, 0] = values[0].prod()
    values[:], divisible[:], mms[:] = 0, False, 0
    return pieces, wholes


def less(value, steps):
    return value if steps == 0 else less(value - 1, steps - 1)


@subdiv.compiled
def named_owners(values):
    return [less(value, 2) for value in values[0]]


def line_of(comment):
    lines = enumerate(Path(__file__).read_text().splitlines(), 1)
    return next(number for number, line in lines if line.endswith(f"# {comment}"))


VALUES = np.random.default_rng(0).integers(1, 50, (40, 2, 3))


def test_it_gives_the_rows_of_the_same_allocation_from_a_plain_function():
    def plain(instance):
        best = max(range(2), key=lambda agent: max(instance.values[agent]))
        return [[Fraction(agent == best, 2)] * 3 for agent in range(2)]

    scaled_apart = VALUES / np.array([[10], [4]])
    huge = VALUES.astype(object) * np.array([1, 2**40, 2**70, 3] * 10, object)[:, None, None]
    for values in VALUES.copy(), scaled_apart, huge:
        before = values.copy()
        columns = subdiv.evaluate(values, [True, False, True], [obey, plain])
        assert set(columns.pop("algorithm")[::2]) == {"obey"}
        assert set(columns["status"]) == {"ok"}
        for column in columns.values():
            np.testing.assert_array_equal(column[::2], column[1::2])
        np.testing.assert_array_equal(values, before)


@pytest.mark.parametrize(
    ("order", "status", "words", "comment"),
    [
        (BEYOND, "error", "IndexError: index 2 is out of bounds", "beyond"),
        (GATHER, "error", "IndexError", "gather"),
        (SCATTER, "error", "IndexError", "scatter"),
        (ZERO, "error", "ZeroDivisionError", "zero"),
        (NONE, "none_exists", "no way", None),
        (TWICE, "infeasible", "good 1 add up to 2", None),
        (NEGATIVE, "error", "-1 is negative", None),
    ],
)
def test_a_failure_names_its_cause_and_line(order, status, words, comment):
    columns = subdiv.evaluate(VALUES[:2], True, partial(obey, order=order))
    assert columns["algorithm"].tolist() == [f"obey(order={order})"] * 2
    assert columns["status"].tolist() == [status] * 2
    assert words in columns["message"][1]
    if comment:
        assert columns["message"][1].endswith(f"(test_compiled.py, line {line_of(comment)})")


def test_a_division_by_zero_is_an_error_on_big_integers_too():
    """Uncompiled, an entry of an int64 array would give 0, with only a warning."""
    columns = subdiv.evaluate(VALUES[:1].astype(object) * 2**70, True, partial(obey, order=ZERO))
    assert columns["status"].tolist() == ["error"]
    assert columns["message"][0].startswith("ZeroDivisionError")
    assert columns["message"][0].endswith(f"(test_compiled.py, line {line_of('zero')})")


def test_a_failure_costs_its_row_alone():
    divisible = np.arange(40)[:, None, None] % 3 == 1
    columns = subdiv.evaluate(VALUES, divisible, partial(obey, order=BEYOND))
    assert columns["status"].tolist() == (["ok", "error", "ok"] * 14)[:40]


@pytest.mark.parametrize("unit", [1, Fraction(1, 7), 2**50, 2**80])
def test_shares_are_exact_and_on_the_scale_of_the_values(unit):
    instance = subdiv.Instance([[8 * unit, 2 * unit, unit], ["1/3", 1, 1]], True)
    allocation = subdiv.allocate(instance, partial(obey, order=SHARE)) if unit != 2**80 else None
    if allocation:
        assert allocation.shares[0][0] == Fraction(11, 16)
    else:  # the function's own int64 array cannot hold such a share, which must not wrap
        (message,) = subdiv.evaluate([instance], None, partial(obey, order=SHARE))["message"]
        assert "OverflowError" in message
        assert "too large for 64 bits" in message


@pytest.mark.parametrize("is_disabled", [False, True])
def test_a_number_that_outgrows_64_bits_goes_on_exactly(monkeypatch, is_disabled):
    monkeypatch.setattr("numba.config.DISABLE_JIT", is_disabled)
    values = np.array([3, 3 * 2**31, 6, 3 * 2**40])[:, None, None].repeat(3, axis=2)
    metric = {"name": "part", "function": lambda _, allocation: allocation.shares[0][0]}
    columns = subdiv.evaluate(values, True, partial(obey, order=SQUARE), metrics=metric)
    assert columns["part"].tolist() == [0.5] * 4


def test_a_product_of_an_array_that_outgrows_64_bits_is_an_error():
    columns = subdiv.evaluate([[[1, 2, 3]], [[2**22] * 3]], True, partial(obey, order=PRODUCT))
    assert columns["status"].tolist() == ["ok", "error"]
    assert "too large for 64 bits" in columns["message"][1]


def test_each_operation_is_checked_up_to_the_edge_of_64_bits():
    def operate(choice, number, numbers):
        if choice == 0:
            return number + 2
        if choice == 1:
            return -3 - number
        if choice == 2:
            return 2**number
        if choice == 3:
            return 1 << number
        return (numbers * number).sum() if choice == 4 else (numbers**number).sum()

    checked, twos = Translation(operate).jitted(), np.array([2, 2])
    for choice, most in enumerate([2**63 - 3, 2**63 - 3, 62, 62, 2**60, 61]):
        assert checked(choice, most, twos) == operate(choice, most, twos.astype(object))
        with pytest.raises(OverflowError):
            checked(choice, 2 * most if choice == 4 else most + 1, twos)


def test_random_numbers_depend_on_the_seed_and_index_alone(monkeypatch):
    def draws(**options):
        metrics = [
            {"name": f"d{good}", "function": lambda _, allocation, g=good: allocation.shares[0][g]}
            for good in (0, 1)
        ]
        found = subdiv.evaluate(VALUES, None, partial(obey, order=DICE), metrics=metrics, **options)
        return [*found["d0"], *found["d1"]]

    whole = draws()
    assert len({*whole, *draws(seed=1)}) == 160
    monkeypatch.setattr("subdiv.model.arrays._BATCH_ROWS", 7)
    assert draws() == whole
    monkeypatch.setattr("numba.config.DISABLE_JIT", True)
    assert draws() == whole


def test_a_piece_of_a_cake_is_worth_its_part_to_everyone():
    cakes = [subdiv.Density([9, 1], ["1/3"]), subdiv.Density([1, 2], ["1/2"])]
    farm = subdiv.Instance([[cakes[0], 1, 1], [cakes[1], 1, 1]], True)
    for parts in [6, 6, 6], [6 * 2**59, 6, 6]:  # the second is too fine for the compiled loop
        allocation = subdiv.allocate(farm, partial(obey, parts=parts))
        for agent in range(2):
            worth = sum(farm.evaluate(agent, 0, *part) for part in allocation.intervals[0][0])
            assert worth == farm.values[agent][0] * Fraction(3, parts[0])


def test_owners_are_checked():
    columns = subdiv.evaluate(
        [[[2, 3], [1, 1]], [[1, 3], [1, 1]], [[4, 2], [1, 1]]], None, named_owners
    )
    assert columns["discarded_goods"][:2].tolist() == [0, 1]
    assert "the owner of good 0 is 2, not from -1 to 1" in columns["message"][2]
    assert named_owners(np.array([[2, 3]])) == [0, 1]


def test_code_is_compiled_once_for_all_processes_unless_it_is_recursive():
    caches = []
    for function in obey, named_owners:
        (algorithm := OwnAlgorithm(function)).prepare()
        caches.append(has_entry(algorithm._runner.loop.py_func.__qualname__))
    assert caches == [True, False]


def test_code_that_cannot_be_compiled_is_refused_at_its_line():
    def helper(values):
        return Fraction(values[0, 0])

    @subdiv.compiled
    def exact(values, divisible):
        return helper(values)

    with pytest.raises(subdiv.InputError, match="exact: numba cannot compile it") as refusal:
        subdiv.evaluate(VALUES, None, exact)
    assert str(refusal.value).endswith(f"line {helper.__code__.co_firstlineno + 1})")
    assert "Fraction" in str(refusal.value)
    assert len(str(refusal.value)) < 200


def test_the_cache_key_follows_helpers_and_constants():
    def digest(table="[1, 2]", step="x + 1", remark=""):
        namespace = {"np": np, "__name__": "mine"}
        source = f"{remark}\nT = np.array({table})\ndef h(x): return {step}\ndef f(v): return h(T)"
        exec(source, namespace)
        return Translation(namespace["f"]).digest

    assert digest() == digest(remark="other = 1\n# moved down")
    assert len({digest(), digest(table="[1, 3]"), digest(step="x + 2"), digest(step="x - 1")}) == 4


def test_the_cache_key_follows_a_helper_that_is_a_keyword_only_default():
    def digest(step):
        namespace = {"__name__": "mine"}
        exec(f"def h(x): return x + {step}\ndef f(v, *, by=h): return by(v)", namespace)
        return Translation(namespace["f"]).digest

    assert digest(1) == digest(1) != digest(2)


def test_code_behind_one_of_numbas_own_wrappers_is_never_taken_from_a_cache():
    def calling(helper):
        return Translation(lambda values: helper(values))

    helpers = [numba.vectorize(lambda x: x + 1), numba.vectorize(lambda x: x + 2)]
    first, edited = map(calling, helpers)
    assert first.digest != edited.digest
    assert not first.may_be_cached
    assert all(calling(each).may_be_cached for each in (numba.int64, numba.prange, np.maximum))
