"""Confidence intervals and tests for the independent instances of one cell.

All are two-sided, and intervals are at 95%. Most functions work on whole columns of a frame, and
give NaN where there are too few numbers. `pooling.py` combines the intervals of several cells.
"""

import numpy as np
import pandas as pd
from scipy import special

_CONFIDENCE = 0.95
_UPPER_TAIL = (1 + _CONFIDENCE) / 2


def with_mean_interval(moments: pd.DataFrame) -> pd.DataFrame:
    """Add `sd`, the sample standard deviation (over n - 1), and Student's t interval for the mean.

    `moments` has the columns count, mean, squares, min and max. The interval is `low` to `high`.
    """
    count = moments["count"]
    # Rounding must neither push the mean of equal numbers past them, nor give them a spread.
    mean = moments["mean"].clip(moments["min"], moments["max"])
    squares = moments["squares"].mask(moments["min"] == moments["max"], 0.0)
    deviation = np.sqrt(squares / (count - 1).where(count > 1))
    margin = special.stdtrit(count - 1.0, _UPPER_TAIL) * _standard_error(count, deviation)
    return moments.assign(mean=mean, sd=deviation, low=mean - margin, high=mean + margin)


def wilson_rate(passed: pd.Series, count: pd.Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rate, and the two ends of Wilson's score interval, without continuity correction.

    >>> [round(float(part[0]), 3) for part in wilson_rate(pd.Series([8]), pd.Series([10]))]
    [0.8, 0.49, 0.943]
    """
    z = special.ndtri(_UPPER_TAIL)
    successes = passed.to_numpy(float)
    trials = np.where(count > 0, count, np.nan)
    rate = successes / trials
    centre = (successes + z * z / 2) / (trials + z * z)
    margin = z * np.sqrt(successes * (trials - successes) / trials + z * z / 4) / (trials + z * z)
    # At a rate of 0 or 1 the interval ends exactly there, which rounding would miss.
    low = np.where(rate == 0, 0.0, centre - margin)
    high = np.where(rate == 1, 1.0, centre + margin)
    return rate, low, high


def paired_p_value(count: pd.Series, mean: pd.Series, deviation: pd.Series) -> pd.Series:
    """The paired t-test, from the moments of the differences. If all of them are zero, p is 1."""
    t = mean.abs() / _standard_error(count, deviation)
    t = t.mask((mean == 0) & (count > 1), 0.0)
    return 2 * special.stdtr(count - 1.0, -t)


def holm(p_values: pd.Series) -> pd.Series:
    """Holm's step-down adjustment of a family of p-values. Missing ones are no part of it."""
    rising = p_values.dropna().sort_values(kind="stable")
    scaled = rising * np.arange(len(rising), 0, -1)
    return scaled.cummax().clip(upper=1.0).reindex(p_values.index)


def quantile_interval_levels(level: float, count: int) -> tuple[float, float]:
    """The distribution-free interval for a quantile, as the levels of two order statistics.

    Of `count` numbers, a binomial number lie under the true quantile. The interval's ends are the
    order statistics past which that number strays with a chance of 2.5% at most. An end for which
    there are too few numbers is NaN.

    >>> low, high = quantile_interval_levels(0.5, 101)  # the 41st and the 61st smallest
    >>> round(low, 2), round(high, 2)
    (0.4, 0.6)
    """
    from scipy.stats import binom  # slow to import, and few reports need it

    def level_of(rank: float) -> float:
        return float(rank) / max(count - 1, 1) if 0 <= rank < count else np.nan

    fewest, most = binom.ppf([1 - _UPPER_TAIL, _UPPER_TAIL], count, level)
    return level_of(fewest - 1), level_of(most)


def _standard_error(count: pd.Series, deviation: pd.Series) -> pd.Series:
    return deviation / np.sqrt(count.where(count > 1))
