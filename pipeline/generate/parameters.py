"""The parameters of a built-in distribution, as a dataclass that `pipeline.validation` checks."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from pipeline.validation import read_settings
from subdiv.errors import InputError


def parameters_of(draw: Callable[..., Any]) -> type:
    """A dataclass of the arguments of `draw` that have a default."""
    fields = [
        (argument.name, argument.annotation, argument.default)
        for argument in inspect.signature(draw).parameters.values()
        if argument.default is not argument.empty
    ]
    return dataclasses.make_dataclass("Parameters", fields)


def read_parameters(schema: type, given: Mapping[str, Any], distribution: str) -> Any:
    """An instance of the dataclass `schema`, with defaults filled in and every value checked."""
    checked = read_settings(schema, given, f"parameter of {distribution}", "distribution.")
    parameters = schema(**checked)
    if hasattr(parameters, "low") and parameters.low > parameters.high:
        raise InputError(
            f"distribution.low ({parameters.low}) is above distribution.high ({parameters.high})"
        )
    return parameters
