"""Rank tests, through SciPy. All samples here are oriented so that lower is better, and NaN counts as worst."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np


class Comparison(NamedTuple):
    """One algorithm against the baseline, on one problem.

    Attributes:
        p_value: Of the two-sided Wilcoxon rank-sum (Mann-Whitney) test.
        adjusted: After Holm's correction over all algorithms on this problem.
        effect: Vargha and Delaney's A: the chance that a run beats a run of the baseline. 0.5 is no effect.
        mark: "+" if it is significantly better, "-" if worse, and "~" otherwise.
    """

    p_value: float
    adjusted: float
    effect: float
    mark: str


class Ranking(NamedTuple):
    """Friedman's comparison over problems.

    Attributes:
        ranks: Each algorithm's mean rank, 1 the best, by its median on each problem.
        p_value: Of Friedman's test. It is NaN with fewer than three algorithms or two problems.
    """

    ranks: dict[str, float]
    p_value: float


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Return p-values adjusted by Holm's step-down method."""
    rising = np.argsort(p_values)
    adjusted = np.empty(len(rising))
    adjusted[rising] = np.maximum.accumulate(np.asarray(p_values)[rising] * np.arange(len(rising), 0, -1))
    return np.minimum(adjusted, 1)


def _ordered(samples: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: np.where(np.isnan(sample), np.inf, sample) for name, sample in samples.items()}


def _all_equal(*samples: np.ndarray) -> bool:
    return len(np.unique(np.concatenate(samples))) == 1


def against_baseline(samples: Mapping[str, np.ndarray], baseline: str, alpha: float) -> dict[str, Comparison]:
    """Compare each other sample with the baseline's."""
    from scipy import stats

    samples = _ordered(samples)
    base, others = samples[baseline], {name: sample for name, sample in samples.items() if name != baseline}
    tests = [stats.mannwhitneyu(base, sample) for sample in others.values()]
    p_values = [1.0 if _all_equal(base, s) else float(t.pvalue) for s, t in zip(others.values(), tests, strict=True)]
    comparisons = {}
    for (name, sample), test, p_value, adjusted in zip(others.items(), tests, p_values, holm(p_values), strict=True):
        effect = float(test.statistic) / (len(base) * len(sample))
        mark = "~" if adjusted >= alpha else "+" if effect > 0.5 else "-"
        comparisons[name] = Comparison(p_value, float(adjusted), effect, mark)
    return comparisons


def kruskal(samples: Mapping[str, np.ndarray]) -> float:
    """Return the p-value of the Kruskal-Wallis test that all samples have one distribution."""
    from scipy import stats

    if len(samples) < 2:
        raise ValueError("The Kruskal-Wallis test needs at least two algorithms.")
    samples = _ordered(samples)
    return 1.0 if _all_equal(*samples.values()) else float(stats.kruskal(*samples.values()).pvalue)


def friedman(table: Mapping[str, Mapping[str, np.ndarray]]) -> Ranking:
    """Rank the algorithms within each problem by their medians, and test whether their mean ranks differ."""
    from scipy import stats

    ranks = stats.rankdata([[np.median(sample) for sample in _ordered(row).values()] for row in table.values()], axis=1)
    p_value = float("nan")
    if ranks.shape[0] > 1 and ranks.shape[1] > 2:
        p_value = 1.0 if _all_equal(*ranks) else float(stats.friedmanchisquare(*ranks.T).pvalue)
    return Ranking(dict(zip(next(iter(table.values())), ranks.mean(axis=0).tolist(), strict=True)), p_value)


def quartiles(samples: np.ndarray) -> np.ndarray:
    """Return the quartiles and the median between them, over the first axis. Values may be infinite."""
    with np.errstate(invalid="ignore"):
        between = np.percentile(samples, [25, 50, 75], axis=0)
    return np.where(np.isnan(between), np.percentile(samples, [25, 50, 75], axis=0, method="higher"), between)
