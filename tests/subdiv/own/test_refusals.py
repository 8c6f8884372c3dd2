"""Code that numba refuses: the message names the call, its line and a fix."""

import numpy as np
import pytest

import subdiv

TABLE = [1, 2]


def with_axis(values):
    return values.max(axis=1, keepdims=True)[0]


def with_pythons_type(values):
    return np.zeros(len(values), int)


def with_a_list(values):
    return values[TABLE[0]]


def with_a_generator(values):
    return values[sum(row[0] for row in values)]


def with_an_unknown_function(values):
    return np.tile(values[0], 2)


def with_a_typo(values):
    return valeus[0]  # noqa: F821


@pytest.mark.parametrize(
    ("function", "cause", "fix"),
    [
        (
            with_axis,
            "no max(2d int64 array, axis=1, keepdims=True), in `return values.max(",
            "loop",
        ),
        (with_pythons_type, "no zeros(int64, int), in `return np.zeros(len(", "np.int64"),
        (with_a_list, "cannot use 'TABLE'", "a tuple"),
        (with_a_generator, "in `return values[sum(", "square brackets"),
        (with_an_unknown_function, "numpy.tile", "drop @subdiv.compiled"),
        (with_a_typo, "'valeus' is not defined", "Define"),
    ],
)
def test_a_refusal_names_the_call_and_a_fix(function, cause, fix):
    with pytest.raises(subdiv.InputError) as refusal:
        subdiv.evaluate([[[1, 2], [2, 1]]], None, subdiv.compiled(function))
    what, _, advice = str(refusal.value).partition("`. ")
    assert cause in what
    assert fix in advice
    assert advice.endswith(f"(test_refusals.py, line {function.__code__.co_firstlineno + 1})")
