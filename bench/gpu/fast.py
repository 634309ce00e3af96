"""Times on the card, beside the host's CPU, EvoX and EvoMO."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import moocore
import numpy as np

import jaxmoea as jm
from bench.gpu import peers
from bench.gpu.processes import COMPILING, READY, Case
from bench.gpu.setups import ALGORITHMS, PROBLEMS, host_peak_gib, is_rehearsal, on
from bench.measuring import timed
from bench.report import Row

_LARGEST_FOR_PEERS, _LARGEST_FOR_CPU = 32_768, 8192
_LARGE = 4096  # Members or seeds, past which a case may need much of the card.
_DTLZ1, _CHEETAH = "DTLZ1, 500 variables", "Half cheetah"


def _least_time(fn: Callable[[], Any]) -> tuple[float, Any]:
    """The time is the least of up to three calls, as far as they fit into a second."""
    seconds, result = timed(fn)
    return min([seconds, *(timed(fn)[0] for _ in range(min(int(1 / seconds), 2)))]), result


def _quality(problem: Any, result: Any) -> Row:
    if not hasattr(problem, "pareto_front"):
        return {"Fastest, m/s": float(result.front()[1][:, 0].max())}
    f, best = (np.asarray(part) for part in (result.f, result.front_mask))
    fronts = zip(f.reshape(-1, *f.shape[-2:])[:32], best.reshape(-1, best.shape[-1]), strict=False)
    return {"IGD": np.median([moocore.igd(f[best], problem.pareto_front(500)) for f, best in fronts])}


def _measure(place: str, problem: Any, fn: Callable[[], Any], shorter_fn: Any = None, n_more: int = 0) -> Iterator[Any]:
    """`shorter_fn` is the same run with `n_more` generations fewer, so that its start and end cancel out."""
    with on(place) if place == "card" else contextlib.nullcontext():
        yield COMPILING
        jax.block_until_ready((shorter_fn or fn)())
        if shorter_fn and (place == "CPU" or is_rehearsal()):  # There one run is compiled according to its budget.
            jax.block_until_ready(fn())
        yield READY
        seconds, result = _least_time(fn)
        yield {"Seconds": seconds}
        if shorter_fn:
            yield {"A generation, ms": 1000 * (seconds - _least_time(shorter_fn)[0]) / n_more}
    held = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    yield _quality(problem, result) | {"Peak GiB": host_peak_gib() if held is None else held / 2**30}


def _prepare(place: str) -> None:
    if place == "CPU":
        jax.config.update("jax_platforms", "cpu")
        jm.use_all_cores()


def runs(place: str, name: str, suite: str, size: int, n_seeds: int, generations: int) -> Iterator[Any]:
    """A generation is `size` evaluations. The first batch counts as one more."""
    _prepare(place)
    problem, budget = PROBLEMS[suite](), size * (generations + 1)
    algorithm = ALGORITHMS[name](size) if name != "Default, wide" else jm.default_algorithm(problem, budget, size)
    algorithm = algorithm or jm.default_algorithm(problem, budget)
    run = jm.minimize if n_seeds == 1 else functools.partial(jm.sweep, n_seeds=n_seeds)

    def call(max_evals: int = budget) -> Any:
        return run(problem, algorithm, key=0, max_evals=max_evals, progress=False)

    yield from _measure(place, problem, call, lambda: call(2 * size), generations - 1)


def inverse_maps(place: str, size: int, n_seeds: int) -> Iterator[Any]:
    _prepare(place)
    problem = PROBLEMS["ZZJ1"]()
    source = jm.sweep(problem, jm.RMMEDA(size), key=0, n_seeds=n_seeds, max_evals=50 * size, progress=False)
    yield from _measure(place, problem, lambda: jm.estimate_front(problem, source, 10 * size))


def _sides(*args: Any, with_cpu: bool = False, libraries: Any = ()) -> Iterator[Case]:
    """Yield the cases of one call of `runs`: on the card, on the CPU, and in other libraries."""
    labels = dict(zip(("Work", "Problem", "Generation", "Seeds", "Generations"), args, strict=True))
    is_large = max(labels["Generation"], labels["Seeds"]) > _LARGE
    for place in ["card", *["CPU"] * with_cpu]:
        yield Case(labels | {"Who": f"jaxmoea, {place}"}, runs, (place, *args), is_large=is_large and place == "card")
    for library in libraries:
        yield Case(labels | {"Who": library}, peers.runs, (library, *args), False, is_large)


def headline() -> Iterator[Case]:
    """Yield the times that matter most. The cheetah comes first, since it compiles longest."""
    small = is_rehearsal()
    yield from _sides("Default, wide", _CHEETAH, 16 if small else 4096, 1, 14 if small else 49)
    yield from _sides("NSGA-II", "ZDT1", 100, 4 if small else 4096, 9 if small else 249)
    for size in (120,) if small else (1024, 8192):
        yield from _sides("NSGA-III", _DTLZ1, size, 1, 5 if small else 20, libraries=["EvoX"])
    yield from _sides("Default, wide", "ZDT1", 256 if small else 1024, 1, 5 if small else 50)


def batches() -> Iterator[Case]:
    """One run of the default with a wide batch. With 10,000 variables it is `FrontES`."""
    for suite in ("DTLZ2, 4 variables", "MW2", "ZDT1, 10,000 variables"):
        for size, rounds in [(256, 20)] if is_rehearsal() else [(1024, 50), (16_384, 20)]:
            yield from _sides("Default, wide", suite, size, 1, rounds, with_cpu=size == 1024)


def seeds() -> Iterator[Case]:
    """Many runs at once. The IGD is the median of the first 32."""
    for n_seeds in (4,) if is_rehearsal() else (32, 256, 16_384):
        is_few, generations = n_seeds <= 256, 9 if is_rehearsal() else 249
        libraries = peers.LIBRARIES * is_few
        yield from _sides("NSGA-II", "ZDT1", 100, n_seeds, generations, with_cpu=is_few, libraries=libraries)


def population() -> Iterator[Case]:
    """One run of a large population."""
    for size, generations in ({120: 5} if is_rehearsal() else {1024: 50, 8192: 20, 32_768: 5, 131_072: 5}).items():
        yield from _sides("NSGA-II", "ZDT1", size, 1, generations)
        beside = {"with_cpu": size <= _LARGEST_FOR_CPU, "libraries": peers.LIBRARIES * (size <= _LARGEST_FOR_PEERS)}
        for name in ("NSGA-II", "NSGA-III", "RVEA"):
            yield from _sides(name, _DTLZ1, size, 1, generations, **beside)


def models() -> Iterator[Case]:
    """Sweeps of the algorithms that fit models, and ten estimates for each member."""
    n_seeds, generations = (2, 9) if is_rehearsal() else (128, 99)
    for name in ("RM-MEDA", "AM-MEDA", "CPS", "PFVO"):
        yield from _sides(name, "ZZJ1", 100, n_seeds, generations, with_cpu=True)
    yield from _sides("Default", "ZDT1", 100, n_seeds, 49, with_cpu=True)
    yield from _sides("Default", "ZDT1, 6 variables", 10, n_seeds, 2 if is_rehearsal() else 9, with_cpu=True)
    if not is_rehearsal():  # Each fit solves a thousand systems of 256 by 256.
        yield from _sides("Default", "ZDT1", 100, 1024, 49)
    for place in ("card", "CPU"):
        labels = {"Work": "Inverse map", "Problem": "ZZJ1", "Seeds": n_seeds, "Who": f"jaxmoea, {place}"}
        yield Case(labels, inverse_maps, (place, 100, n_seeds))
