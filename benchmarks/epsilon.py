"""All shares of one instance, each within a factor of 1 - epsilon."""

from collections.abc import Iterator
from fractions import Fraction

from benchmarks.figures import BenchmarkError, Figure, duration, timed
from benchmarks.samples import draw, size_of, time_shares, uniform
from pipeline.cell import Cell
from subdiv.engine.precompile import precompile
from subdiv.engine.study import Study

_EPSILON = Fraction(1, 20)
_AWKWARD = (
    (uniform(20, 50), _EPSILON),
    (uniform(100, 250), _EPSILON),
    (Cell("bivalued", 100, 250), _EPSILON),
    (Cell("pareto", 100, 250), _EPSILON),
    (uniform(20, 50), Fraction(1, 100)),
    (uniform(100, 250), Fraction(1, 100)),
)


def measure(quick: bool) -> Iterator[Figure]:
    precompile(["mms_half"])
    for divisible in (0, 0.3):
        study = Study(draw(uniform(100, 1000, divisible), 1), epsilon=_EPSILON)
        outcome, seconds = timed(study.run, "mms_half")
        if not outcome.columns["guarantee_met"].all():
            raise BenchmarkError(f"mms_half missed its guarantee: {outcome.messages}")
        measured = f"{duration(seconds)} at epsilon 0.05, with mms_half and the checks"
        yield Figure(f"100 x 1,000, divisible {divisible}", measured, "under 10 s", seconds < 10)
    for cell, epsilon in _AWKWARD[:2] if quick else _AWKWARD:
        run = time_shares(draw(cell, 1), epsilon)
        if max(run.widths) > epsilon:
            raise BenchmarkError(f"bounds at {size_of(cell)} are wider than {epsilon}")
        measured = f"{duration(run.seconds)} at epsilon {float(epsilon)}"
        yield Figure(f"{size_of(cell)}, {cell.distribution}", measured)
