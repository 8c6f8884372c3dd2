"""Check a batch of allocations: feasibility, waste, envy, MMS ratios and welfare."""

import math
from typing import NamedTuple

import numpy as np

from subdiv.checks.envy import (
    Views,
    bundle_worth,
    ef1m_envy,
    efm_envy,
    efxm_envy,
    empty_views,
    envy,
    survey,
)
from subdiv.kernels.arithmetic import ratio_is_less, to_float
from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.tables import Holdings, Shares, Valuations, valuations_at


class Floors(NamedTuple):
    """The MMS ratios to reach, over the lower and the upper bounds, each as a fraction."""

    over_lower: tuple[Number, Number]
    over_upper: tuple[Number, Number]


NO_FLOORS = Floors((0, 1), (0, 1))


class Verdicts(NamedTuple):
    """One column for each result, and one row for each allocation. NaN is null."""

    feasible: np.ndarray
    non_wasteful: np.ndarray
    ef: np.ndarray
    efxm: np.ndarray
    efm: np.ndarray
    ef1m: np.ndarray
    proportional: np.ndarray
    reaches_floors: np.ndarray
    discarded_goods: np.ndarray
    mms_ratio: np.ndarray
    mms_ratio_upper: np.ndarray
    utilitarian: np.ndarray
    nash: np.ndarray
    egalitarian: np.ndarray


def empty_verdicts(rows: int) -> Verdicts:
    flags, figures = np.zeros((8, rows), bool), np.zeros((5, rows))
    return Verdicts._make([*flags, np.zeros(rows, np.int64), *figures])


def judge_batch(
    goods: Valuations,
    shares: Shares,
    batch: Holdings,
    floors: Floors,
    views: Views,
    verdicts: Verdicts,
) -> None:
    """Judge each row whose grid has any ticks. The views are left as the last such row saw them."""
    for row in range(len(batch.held)):
        if batch.ticks[row] > 0:
            instance = valuations_at(goods, row)
            holdings = Holdings(batch.held[row], batch.ticks[row])
            survey(instance, holdings, views)
            _judge_usage(instance, holdings, verdicts, row)
            _judge_envy(views, verdicts, row)
            _judge_shares(views, holdings.ticks, shares, floors, verdicts, row)
            _measure_welfare(views, holdings.ticks, instance.total, verdicts, row)


def judge_one(
    goods: Valuations, shares: Shares, holdings: Holdings, floors: Floors = NO_FLOORS
) -> tuple[Verdicts, Views]:
    """Uncompiled, with numbers of any size. The tables are batches of one."""
    verdicts, views = empty_verdicts(1), empty_views(len(holdings.held), np.dtype(object))
    batch = Holdings(holdings.held[None], np.array([holdings.ticks], object))
    judge_batch(goods, shares, batch, floors, views, verdicts)
    return verdicts, views


@inline_kernel
def _judge_usage(goods: Valuations, holdings: Holdings, verdicts: Verdicts, row: int) -> None:
    feasible, non_wasteful, discarded = True, True, 0
    agents, count = goods.value.shape
    for good in range(count):
        fewest, most = coverage(goods, holdings, good)
        feasible = feasible and most <= holdings.ticks
        if fewest < holdings.ticks and is_valued(goods, good):
            discarded += 1
        for agent in range(agents):
            non_wasteful = non_wasteful and not is_wasted(goods, holdings, agent, good)
    verdicts.feasible[row] = feasible
    verdicts.non_wasteful[row] = non_wasteful
    verdicts.discarded_goods[row] = discarded


@inline_kernel
def coverage(goods: Valuations, holdings: Holdings, good: int) -> tuple[Number, Number]:
    """The fewest and the most ticks given out of any segment of the good."""
    fewest, most = holdings.ticks, 0
    for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
        given = 0
        for agent in range(len(holdings.held)):
            given += holdings.held[agent, segment]
        fewest, most = min(fewest, given), max(most, given)
    return fewest, most


@inline_kernel
def is_valued(goods: Valuations, good: int) -> bool:
    """A good that nobody values is set aside, and does not count as discarded."""
    for agent in range(len(goods.value)):  # noqa: SIM110 - numba compiles no generators
        if goods.value[agent, good] > 0:
            return True
    return False


@inline_kernel
def is_wasted(goods: Valuations, holdings: Holdings, agent: int, good: int) -> bool:
    """Definition 4.3: she holds a piece of the good that is worth nothing to her."""
    holds_some, holds_all = False, True
    for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
        holds_some = holds_some or holdings.held[agent, segment] > 0
        holds_all = holds_all and holdings.held[agent, segment] == holdings.ticks
    if not holds_some or goods.divisible[agent, good]:
        return False
    return not holds_all or goods.value[agent, good] == 0


@inline_kernel
def _judge_envy(views: Views, verdicts: Verdicts, row: int) -> None:
    ef = efxm = efm = ef1m = True
    for other in range(len(views.whole)):
        for agent in range(len(views.whole)):
            if envy(views, agent, other) > 0:
                ef = False
                efxm = efxm and efxm_envy(views, agent, other) <= 0
                efm = efm and efm_envy(views, agent, other) <= 0
                ef1m = ef1m and ef1m_envy(views, agent, other) <= 0
    verdicts.ef[row], verdicts.efxm[row] = ef, efxm
    verdicts.efm[row], verdicts.ef1m[row] = efm, ef1m


@inline_kernel
def _judge_shares(
    views: Views, ticks: Number, shares: Shares, floors: Floors, verdicts: Verdicts, row: int
) -> None:
    upper, lower = shares.upper[row], shares.lower[row]
    proven, worst = _worst_ratio(views, ticks, upper, shares.upper_divisor[row], floors.over_upper)
    met, at_most = _worst_ratio(views, ticks, lower, shares.lower_divisor[row], floors.over_lower)
    verdicts.mms_ratio[row], verdicts.mms_ratio_upper[row] = worst, at_most
    verdicts.reaches_floors[row] = proven and met


@kernel
def _worst_ratio(
    views: Views,
    ticks: Number,
    share: np.ndarray,
    divisor: np.ndarray,
    floor: tuple[Number, Number],
) -> tuple[bool, float]:
    """Whether all agents with a positive share reach the floor, exactly, and their least ratio."""
    reached, worst = True, math.nan
    for agent in range(len(share)):
        if share[agent] > 0:
            got, due = bundle_worth(views, agent, agent) * divisor[agent], share[agent] * ticks
            if floor[0] > 0 and ratio_is_less(got, due, floor[0], floor[1]):
                reached = False
            ratio = to_float(got, due)
            worst = ratio if math.isnan(worst) else min(worst, ratio)
    return reached, worst


@inline_kernel
def _measure_welfare(
    views: Views, ticks: Number, total: np.ndarray, verdicts: Verdicts, row: int
) -> None:
    """Count utilities in proportional shares, leaving out the agents who value nothing."""
    agents = len(total)
    proportional, counted, added, logs, least = True, 0, 0.0, 0.0, math.inf
    for agent in range(agents):
        if total[agent] > 0:
            got, due = bundle_worth(views, agent, agent) * agents, total[agent] * ticks
            proportional = proportional and got >= due
            level = to_float(got, due)
            counted, added, least = counted + 1, added + level, min(least, level)
            logs += math.log(level) if level > 0 else -math.inf
    verdicts.proportional[row] = proportional
    verdicts.utilitarian[row] = added / counted if counted else math.nan
    verdicts.nash[row] = math.exp(logs / counted) if counted else math.nan
    verdicts.egalitarian[row] = least if counted else math.nan
