"""The claims that a checker can be asked to confirm of an instance."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

from subdiv.checks.guarantees import Guarantee
from subdiv.errors import InputError
from subdiv.model.allocation import Allocation
from subdiv.model.finding import Finding
from subdiv.questions.question import Question


class CannotCheck(InputError):
    """No checker can be written for this claim. The message says why."""


class OwnSource(NamedTuple):
    """A user's function, as the text of its file and its name in there."""

    text: str
    function: str
    #: The text of the user's other files that it imports, by their modules' names.
    modules: Mapping[str, str] = MappingProxyType({})


@dataclass(frozen=True)
class NoneExists:
    """No allocation meets the question's notions, within its discards."""

    question: Question


@dataclass(frozen=True)
class Value:
    """The question has the answer in `finding`. Without one, the question is asked."""

    question: Question
    finding: Finding | None = None


@dataclass(frozen=True)
class Output:
    """The allocation that an algorithm gave."""

    algorithm: str
    #: None if it was infeasible, and so was not kept.
    allocation: Allocation | None
    #: The source of an own algorithm. The checker reruns it if it needs only the standard library.
    source: OwnSource | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    #: Whether it stands under `@subdiv.compiled`, and so takes NumPy's arrays.
    is_compiled: bool = False


@dataclass(frozen=True)
class BrokenGuarantee:
    """The allocation is infeasible, or breaks some part of the guarantee."""

    output: Output
    guarantee: Guarantee


@dataclass(frozen=True)
class Column:
    """The allocation has the figure that subdiv computes for this column of results."""

    output: Output
    name: str
    #: For an own metric: its figure, and its source.
    value: Any = None
    source: OwnSource | None = None


Claim = NoneExists | Value | BrokenGuarantee | Column
