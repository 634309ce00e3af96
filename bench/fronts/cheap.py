"""Cheaper sources for outside problems: a coarse model, last year's product, and learning curves."""

import zlib
from collections.abc import Iterator

import numpy as np
from scipy import stats

from bench.fronts.noisy_peers import ranges
from bench.fronts.outside import Outside, outside
from bench.report import Row

TUNED_ON = ("RE21", "RE34", "osy", "truss2d", "coco f13 n5 i1", "coco f43 n5 i1", "wfg4 n6 m2", "zzj5 n6")
REPORTED = ("RE24", "RE33", "RE37", "welded_beam", "coco f18 n10 i2", "coco f28 n5 i2", "wfg7 n6 m2", "zzj2 n6")
CROSS_LATE = (*TUNED_ON[1::3], *REPORTED[1::3])
N_STEPS, COARSE_COST = 27, 0.05
KINDS = ("good", "useless", "misleading")


def _waves(label: str, u: np.ndarray, count: int) -> np.ndarray:
    """Return so many smooth, random functions of the design, each between -1 and 1."""
    rng = np.random.default_rng(zlib.crc32(label.encode()))
    slopes, phases = rng.normal(size=(u.shape[1], count)), rng.uniform(0, 2 * np.pi, count)
    return np.sin(5 * u @ slopes / u.shape[1] ** 0.5 + phases)


def _cube(problem: Outside, x: np.ndarray) -> np.ndarray:
    return (x - problem.lower) / (problem.upper - problem.lower)


def distorted(name: str, label: str, kind: str, shift: float, scale: float, offset: float) -> Outside:
    """Return a problem whose designs are displaced by up to `shift` of their ranges, and whose values are off.

    A useless one has the values of unrelated designs. A misleading one ranks the designs in reverse.
    """
    problem, (ideal, span), label = outside(name), ranges(name), name + label

    def fn(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        u = _cube(problem, x)
        moves, factors = np.split(_waves(label, u, problem.n_var + problem.n_obj), [problem.n_var], axis=1)
        moved = 0.5 + np.arcsin(moves) / np.pi if kind == "useless" else np.clip(u + shift * moves, 0, 1)
        f, g = problem.fn(problem.lower + moved * (problem.upper - problem.lower))
        f = (f - ideal) * scale * (1 + 2 * shift * factors) + offset * span
        return ideal + (span - f if kind == "misleading" else f), g

    return problem._replace(fn=fn)


def coarse(name: str, kind: str = "good") -> Outside:
    """Return the problem on a coarse mesh."""
    return distorted(name, "coarse", kind, 0.03, 0.85, 0.1)


def last_year(name: str, kind: str = "good") -> Outside:
    """Return a similar product."""
    return distorted(name, "last year", kind, 0.05, 1.3, -0.2)


def at_step(name: str, kind: str, x: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values after some of `N_STEPS`. Each design learns at its own pace.

    Where curves cross late, their errors are twice as large, and last until near the end.
    """
    problem, is_late = outside(name), name in CROSS_LATE
    paces, heights = np.split(_waves(name + "curves", _cube(problem, x), 2 * problem.n_obj), 2, axis=1)
    rate = 0.7 * np.exp(0.5 * paces)
    left = (step**-rate - N_STEPS**-rate) / (1 - N_STEPS**-rate)
    if is_late or kind != "good":
        left = np.full_like(left, (1 - (step - 1) / (N_STEPS - 1)) ** 0.5)
    (f, g), (early, early_g) = problem.fn(x), distorted(name, "curves", kind, 0.04 * (1 + is_late), 1.5, 1).fn(x)
    early = early + 0.1 * (1 + is_late) * ranges(name)[1] * heights
    return f + left * (early - f), g + left[:, :1] * (early_g - g)


def _agreement(name: str, f: np.ndarray, x: np.ndarray) -> float:
    truth = outside(name).fn(x)[0]
    return float(np.mean([stats.kendalltau(*pair, nan_policy="omit")[0] for pair in zip(f.T, truth.T, strict=True)]))


def source_ranks() -> Iterator[Row]:
    """How well each source ranks 1,000 random designs: Kendall's tau with the truth, as a mean over the objectives."""
    for name in REPORTED:
        problem = outside(name)
        x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (1000, problem.n_var))
        values = {"Coarse": coarse(name).fn(x), "Related": last_year(name).fn(x)}
        values |= {f"Step {step}": at_step(name, "good", x, step) for step in (1, 3, 9)}
        values |= {kind.capitalize(): coarse(name, kind).fn(x) for kind in KINDS[1:]}
        row = {"Problem": name, "Curves cross late": "yes" * (name in CROSS_LATE)}
        yield row | {label: f"{_agreement(name, f, x):.2f}" for label, (f, _) in values.items()}
