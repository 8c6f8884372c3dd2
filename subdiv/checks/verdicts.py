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


class RequiredRatios(NamedTuple):
    """The MMS ratios that a guarantee asks for, each as a numerator and a denominator."""

    over_lower: tuple[Number, Number]  # with the shares' lower bounds as the shares
    over_upper: tuple[Number, Number]  # with their upper bounds


NO_RATIOS = RequiredRatios((0, 1), (0, 1))


class Verdicts(NamedTuple):
    """One column for each result, and one row for each allocation. NaN is null."""

    feasible: np.ndarray
    non_wasteful: np.ndarray
    ef: np.ndarray
    efxm: np.ndarray
    efm: np.ndarray
    ef1m: np.ndarray
    proportional: np.ndarray
    reaches_ratios: np.ndarray  # those that were required
    discarded_goods: np.ndarray
    mms_ratio: np.ndarray
    mms_ratio_upper: np.ndarray
    utilitarian: np.ndarray
    nash: np.ndarray
    egalitarian: np.ndarray


FLOAT_COLUMNS = ("mms_ratio", "mms_ratio_upper", "utilitarian", "nash", "egalitarian")


def empty_verdicts(rows: int) -> Verdicts:
    columns = {name: np.zeros(rows, bool) for name in Verdicts._fields}
    columns["discarded_goods"] = np.zeros(rows, np.int64)
    for name in FLOAT_COLUMNS:
        columns[name] = np.zeros(rows)
    return Verdicts(**columns)


def judge_batch(
    goods: Valuations,
    shares: Shares,
    batch: Holdings,
    required: RequiredRatios,
    views: Views,
    verdicts: Verdicts,
) -> None:
    """Fill in the verdicts of each row that has an allocation. `views` is left with the last."""
    for row in range(len(batch.held)):
        if batch.ticks[row] > 0:
            instance = valuations_at(goods, row)
            holdings = Holdings(batch.held[row], batch.ticks[row])
            survey(instance, holdings, views)
            _judge_usage(instance, holdings, verdicts, row)
            _judge_envy(views, verdicts, row)
            _judge_shares(views, holdings.ticks, shares, required, verdicts, row)
            _measure_welfare(views, holdings.ticks, instance.total, verdicts, row)


def judge_one(
    goods: Valuations, shares: Shares, holdings: Holdings, required: RequiredRatios = NO_RATIOS
) -> tuple[Verdicts, Views]:
    """Judge one allocation uncompiled, with numbers of any size. The tables are batches of one."""
    verdicts, views = empty_verdicts(1), empty_views(len(holdings.held), np.dtype(object))
    batch = Holdings(holdings.held[None], np.array([holdings.ticks], object))
    judge_batch(goods, shares, batch, required, views, verdicts)
    return verdicts, views


@inline_kernel
def _judge_usage(goods: Valuations, holdings: Holdings, verdicts: Verdicts, row: int) -> None:
    """Judge how the goods are used: feasibility, waste and discarded goods."""
    feasible = non_wasteful = True
    discarded = 0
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
    views: Views,
    ticks: Number,
    shares: Shares,
    required: RequiredRatios,
    verdicts: Verdicts,
    row: int,
) -> None:
    """The ratio over the upper bounds is proven. That over the lower ones is the most it can be."""
    reaches_upper, proven_ratio = _worst_ratio(
        views, ticks, shares.upper[row], shares.upper_divisor[row], required.over_upper
    )
    reaches_lower, highest_ratio = _worst_ratio(
        views, ticks, shares.lower[row], shares.lower_divisor[row], required.over_lower
    )
    verdicts.mms_ratio[row] = proven_ratio
    verdicts.mms_ratio_upper[row] = highest_ratio
    verdicts.reaches_ratios[row] = reaches_upper and reaches_lower


@kernel
def _worst_ratio(
    views: Views,
    ticks: Number,
    share: np.ndarray,
    divisor: np.ndarray,
    required: tuple[Number, Number],
) -> tuple[bool, float]:
    """Whether all agents with a positive share reach the ratio, exactly, and their least ratio."""
    numerator, denominator = required
    is_reached = True
    worst = math.nan
    for agent in range(len(share)):
        if share[agent] > 0:
            # Her utility and her share, both times `ticks * divisor`.
            utility = bundle_worth(views, agent, agent) * divisor[agent]
            full_share = share[agent] * ticks
            if numerator > 0 and ratio_is_less(utility, full_share, numerator, denominator):
                is_reached = False
            ratio = to_float(utility, full_share)
            worst = ratio if math.isnan(worst) else min(worst, ratio)
    return is_reached, worst


@inline_kernel
def _measure_welfare(
    views: Views, ticks: Number, total: np.ndarray, verdicts: Verdicts, row: int
) -> None:
    """Judge proportionality, and measure welfare with each utility over 1/n of her total.

    Agents who value nothing are left out.
    """
    agents = len(total)
    proportional = True
    counted = 0
    sum_of_utilities = sum_of_logs = 0.0
    least = math.inf
    for agent in range(agents):
        if total[agent] > 0:
            utility = bundle_worth(views, agent, agent) * agents
            target = total[agent] * ticks
            proportional = proportional and utility >= target
            scaled = to_float(utility, target)
            counted += 1
            sum_of_utilities += scaled
            sum_of_logs += math.log(scaled) if scaled > 0 else -math.inf
            least = min(least, scaled)
    verdicts.proportional[row] = proportional
    if counted == 0:
        verdicts.utilitarian[row] = verdicts.nash[row] = verdicts.egalitarian[row] = math.nan
        return
    verdicts.utilitarian[row] = sum_of_utilities / counted
    verdicts.nash[row] = math.exp(sum_of_logs / counted)
    verdicts.egalitarian[row] = least
