"""Times on the card, beside the host's CPU, EvoX and EvoMO."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import moocore
import numpy as np

import jaxmoea as jm
from bench.gpu import peers
from bench.gpu.processes import COMPILING, READY, Case
from bench.gpu.setups import ALGORITHMS, PROBLEMS, is_rehearsal, on
from bench.measuring import peak_gib, timed
from bench.report import Row

_LARGEST_FOR_PEERS, _LARGEST_FOR_CPU = 32_768, 8192


def _measure(place: str, warm_up_fn: Callable[[], Any], fn: Callable[[], Any], problem: Any) -> Iterator[Any]:
    """The time is the least of up to three calls, as far as they fit into a second."""
    with on(place) if place == "card" else contextlib.nullcontext():
        yield COMPILING
        jax.block_until_ready(warm_up_fn())
        yield READY
        seconds, result = timed(fn)
        seconds = min([seconds, *(timed(fn)[0] for _ in range(min(int(1 / seconds), 2)))])
    f, best = (np.asarray(part) for part in (result.f, result.front_mask))
    fronts = zip(f.reshape(-1, *f.shape[-2:])[:32], best.reshape(-1, best.shape[-1]), strict=False)
    igd = np.median([moocore.igd(f[best], problem.pareto_front(500)) for f, best in fronts])
    held = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    yield {"Seconds": seconds, "IGD": igd, "Peak GiB": peak_gib() if held is None else held / 2**30}


def _prepare(place: str) -> None:
    if place == "CPU":
        jax.config.update("jax_platforms", "cpu")
        jm.use_all_cores()


def runs(place: str, name: str, suite: str, size: int, n_seeds: int, budget: int) -> Iterator[Any]:
    _prepare(place)
    problem = PROBLEMS[suite]()
    algorithm = ALGORITHMS[name](size) or jm.default_algorithm(problem, budget)

    def call(max_evals: int = budget) -> Any:
        options = {"key": 0, "max_evals": max_evals, "progress": False}
        if n_seeds == 1:
            return jm.minimize(problem, algorithm, **options)
        return jm.sweep(problem, algorithm, n_seeds=n_seeds, **options)

    # One run on a CPU is compiled according to its budget.
    yield from _measure(place, call if n_seeds == 1 else lambda: call(min(budget, size + 1)), call, problem)


def inverse_maps(place: str, size: int, n_seeds: int) -> Iterator[Any]:
    _prepare(place)
    problem = PROBLEMS["ZZJ1"]()
    source = jm.sweep(problem, jm.RMMEDA(size), key=0, n_seeds=n_seeds, max_evals=50 * size, progress=False)

    def call() -> Any:
        return jm.estimate_front(problem, source, 10 * size)

    yield from _measure(place, call, call, problem)


def _sides(labels: Row, args: tuple[Any, ...], with_cpu: bool, with_peers: bool) -> Iterator[Case]:
    for place in ["card", *["CPU"] * with_cpu]:
        yield Case(labels | {"Who": f"jaxmoea, {place}"}, runs, (place, *args))
    for library in peers.LIBRARIES * with_peers:
        yield Case(labels | {"Who": library}, peers.runs, (library, *args), is_ours=False)


def seeds() -> Iterator[Case]:
    """Many runs of NSGA-II on ZDT1 at once, with a population of 100. The IGD is the median of the first 32."""
    counts, budget = ((4,), 1000) if is_rehearsal() else ((4096, 32, 256, 16_384), 25_000)
    for n_seeds in counts:
        labels, args = {"Seeds": n_seeds, "Evaluations each": budget}, ("NSGA-II", "ZDT1", 100, n_seeds, budget)
        yield from _sides(labels, args, with_cpu=n_seeds <= 256, with_peers=n_seeds <= 256)


def population() -> Iterator[Case]:
    """One run of a large population, from its first generation on."""
    lengths = {120: 5} if is_rehearsal() else {1024: 50, 8192: 20, 32_768: 5, 131_072: 5}
    for size, generations in lengths.items():
        for name in ("NSGA-II", "NSGA-III", "RVEA"):
            for suite in ("DTLZ1, 500 variables", "ZDT1"):
                labels = {"Problem": suite, "Algorithm": name, "Population": size, "Generations": generations}
                args, compared = (name, suite, size, 1, size * (generations + 1)), suite != "ZDT1"
                if compared or name == "NSGA-II":
                    with_peers = compared and size <= _LARGEST_FOR_PEERS
                    yield from _sides(labels, args, compared and size <= _LARGEST_FOR_CPU, with_peers)


def models() -> Iterator[Case]:
    """Sweeps of the algorithms that fit models, with a population of 100, and ten estimates for each member."""
    n_seeds, scale = (2, 10) if is_rehearsal() else (128, 1)
    work = [(name, "ZZJ1", 10_000 // scale) for name in ("RM-MEDA", "AM-MEDA", "CPS", "PFVO")]
    work += [("Default", "ZDT1", 5000), ("Default", "ZDT1, 6 variables", 30 if is_rehearsal() else 100)]
    for name, suite, budget in work:
        labels = {"Work": name, "Problem": suite, "Seeds": n_seeds, "Evaluations each": budget}
        yield from _sides(labels, (name, suite, 100, n_seeds, budget), with_cpu=True, with_peers=False)
    for place in ("card", "CPU"):
        labels = {"Work": "Inverse map", "Problem": "ZZJ1", "Seeds": n_seeds, "Who": f"jaxmoea, {place}"}
        yield Case(labels, inverse_maps, (place, 100, n_seeds))
