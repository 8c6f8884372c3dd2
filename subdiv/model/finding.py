"""What the solvers answer."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from subdiv.model.allocation import Allocation


@dataclass(frozen=True)
class Finding:
    """A solver's answer: an allocation, a proof that there is none, or neither.

    Attributes
    ----------
    status : {"ok", "none_exists", "undecided"}
    allocation : Allocation or None
        An undecided finding may carry the best one found, which comes with no verdict.
    branch : str
        The method that answered.
    message : str
        Why it is undecided, or what the answer rests on.
    value : Fraction or None
        What was optimised, exactly: the MMS ratio, the Nash product or the goods discarded. For a
        question, it is the number that was asked for.
    exact : bool
        False when the optimum rests on the tolerance of HiGHS, or there is no verdict.

    Examples
    --------
    >>> import subdiv
    >>> finding = subdiv.max_nash(subdiv.Instance([[2, 1], [1, 3]]))
    >>> finding.status, finding.value
    ('ok', Fraction(6, 1))
    """

    status: Literal["ok", "undecided", "none_exists"]
    allocation: Allocation | None = None
    branch: str = ""
    message: str = ""
    value: Fraction | None = None
    exact: bool = True

    def __post_init__(self) -> None:
        if self.status == "undecided":
            object.__setattr__(self, "exact", False)


@dataclass(frozen=True)
class ParetoVerdict:
    """True in an `if` when optimal. `optimal` is None when undecided, and `if` then raises."""

    optimal: bool | None
    #: An allocation that harms nobody and helps somebody, when there is one.
    witness: Allocation | None = None
    #: False when the verdict "optimal" rests on the tolerance of HiGHS, or there is no verdict.
    exact: bool = True
    #: Names the limit that was met, when the verdict is not exact.
    message: str = field(default="", compare=False)

    def __bool__(self) -> bool:
        if self.optimal is None:
            raise ValueError("Pareto optimality is undecided: raise the budget, or read `.optimal`")
        return self.optimal
