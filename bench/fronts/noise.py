"""The true gap of what the default returns under noise, beside fixed numbers of repeats and the slow peers."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts import noisy_peers
from bench.fronts.measures import LEAST_GAP, gap, geometric_mean, mean_row
from bench.fronts.noisy_peers import with_noise
from bench.fronts.outside import outside
from bench.measuring import side_by_side
from bench.report import Row

# Problems of one shape stand together, since they share programs.
_GROUPS = (("RE33", "RE37"), ("coco f18 n10 i2", "coco f38 n10 i2"), ("wfg7 n6 m2", "zzj2 n6"), ("RE42",), ("RE24",))
_WITH_PEERS = ("RE24", "zzj2 n6", "wfg7 n6 m2", "coco f18 n10 i2")
_REPEATS = {200: (1, 2, 4), 5000: (1, 4, 16, 64)}
_SETTINGS = [(budget, level) for budget in _REPEATS for level in (0, 0.01, 0.1, 0.3)]
_SEEDS = range(3)


def noisy_run(name: str, level: float, budget: int, seed: int, n_repeats: int | None = None) -> list[float]:
    """Return the true gap, the claimed one, and the share of the values that lie within two errors of the truth.

    With `n_repeats` the default is not told of the noise, and gets means of so many evaluations.
    """
    own = with_noise(name, level, seed, n_repeats or 1)
    box = jm.BlackBox(lambda x: own.fn(x)[0], own.lower, own.upper, own.n_obj, vectorized=True, noisy=not n_repeats)
    result = jm.minimize(box, key=seed, max_evals=budget // (n_repeats or 1), progress=False)
    f, true = result.f[result.front_mask], outside(name).fn(result.x[result.front_mask])[0]
    covered = np.nan if n_repeats else np.mean(abs(f - true) <= 2 * result.f_error[result.front_mask])
    return [max(gap(name, true), LEAST_GAP), gap(name, f), float(covered)]


def of_problems(names: Sequence[str]) -> list[Any]:
    """Return, by problem and setting, the default's runs, and the median gap with each number of repeats."""

    def of_setting(name: str, budget: int, level: float) -> Any:
        counts = _REPEATS[budget] if level else (1,)
        fixed = [np.median([noisy_run(name, level, budget, seed, n)[0] for seed in _SEEDS]) for n in counts]
        return [noisy_run(name, level, budget, seed) for seed in _SEEDS], fixed

    return [[of_setting(name, *setting) for setting in _SETTINGS] for name in names]


def noise() -> Iterator[Row]:
    """True gaps under Gaussian noise: geometric means over eight problems, of the medians of 3 seeds."""
    names, found = sum(_GROUPS, ()), [each for group in side_by_side(of_problems, _GROUPS) for each in group]
    for place, (budget, level) in enumerate(_SETTINGS):
        runs, fixed = (np.array([problem[place][part] for problem in found]) for part in (0, 1))
        ours, blind, best = np.median(runs[..., 0], axis=1), fixed[:, 0], fixed.min(axis=1)
        claims = np.median(abs(runs[..., 1] - runs[..., 0]), axis=1)
        yield {
            "Evaluations": budget,
            "Noise": f"{level:.0%}",
            "The default": geometric_mean(ours),
            "Over that when blind to noise": geometric_mean(ours / blind),
            "Over the best fixed repeats": geometric_mean(ours / best),
            "The same, at worst": f"{max(ours / best):.2f} ({names[np.argmax(ours / best)]})",
            "Error of the claimed hypervolume": f"{claims.mean():.3f}, at worst {claims.max():.3f}",
            "Within two errors": f"{runs[..., 2].mean():.0%}" * bool(level),
        }


def beside_peers(name: str) -> Row:
    """Return one row of `noise_peers`."""
    ours, claimed, _ = np.transpose([noisy_run(name, noisy_peers.LEVEL, noisy_peers.BUDGET, seed) for seed in range(7)])
    theirs = {peer: [noisy_peers.peer_gap(peer, name, seed) for seed in _SEEDS] for peer in noisy_peers.PEERS}
    columns = {"The default": ours} | theirs | {"Error of our claimed hypervolume": abs(claimed - ours)}
    return {"Problem": name} | {label: float(np.median(gaps)) for label, gaps in columns.items()}


def noise_peers() -> Iterator[Row]:
    """The median true gap after 100 evaluations with noise of 10%, of 7 seeds for ours and 3 for the peers."""
    yield from (rows := [*side_by_side(beside_peers, _WITH_PEERS)])
    yield mean_row(rows)
