"""Time per run in a 32-seed sweep, against one run of a peer, each on one core."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import jaxmoea as jm
from bench.measuring import apart, side_by_side, timed
from bench.speed.peers import PEERS

N_SEEDS, MAX_EVALS = 32, 25_000
_TURNS = 4  # So that a slow moment of the machine hits both sides.
_ZDT_AND_DTLZ = ("zdt1", "zdt2", "zdt3", "dtlz2")
_ALGORITHMS = {
    "NSGA-II": jm.NSGA2,
    "SPEA2": jm.SPEA2,
    "SMS-EMOA": jm.SMSEMOA,
    "MOEA/D": functools.partial(jm.MOEAD, normalize=False),
    "MOEA/D-DE": functools.partial(jm.MOEAD, crossover=jm.operators.DE(), decomposition="tchebycheff", normalize=False),
    "NSGA-III": jm.NSGA3,
    "RVEA": jm.RVEA,
    "RM-MEDA": jm.RMMEDA,
    "AM-MEDA": functools.partial(jm.AMMEDA, normalize=False),
    "RM-MEDA + CPS": lambda size: jm.with_cps(jm.RMMEDA(size)),
    "RM-MEDA + PFVO": lambda size: jm.with_pfvo(jm.RMMEDA(size), normalize=False),
}
_PEER_RUNS = {"genoxide": 16, "pygmo": 16, "pymoo": 2, "NumPy": 2}


def _igds(sets: Any, front: Any) -> np.ndarray:
    return np.array([float(jm.indicators.igd(f, front, jm.pareto.is_nondominated(f))) for f in sets])


def measure(name: str, suite: str, sizes: dict[str, int], size: int, peers: list[str]) -> list[dict[str, Any]]:
    """Time one algorithm on one problem, in turns with each peer. A peer "pymoo: variant" runs a variant of it."""
    problem, algorithm = getattr(jm.problems, suite)(**sizes), _ALGORITHMS[name](size)
    front = problem.pareto_front(1000)

    def ours(max_evals: int = MAX_EVALS) -> jm.Result:
        return jm.sweep(problem, algorithm, key=0, n_seeds=N_SEEDS, max_evals=max_evals, progress=False)

    compile_seconds = timed(lambda: ours(2 * size))[0]
    our_igd, rows = _igds(jax.device_get(ours().f), front).mean(), []
    for peer in peers:
        library, _, variant = peer.partition(": ")
        run = functools.partial(PEERS[library], f"{name}, {variant}" if variant else name, problem, size)
        run(2 * size, 0)  # Imports and first calls are not the peer's running time.
        our_times, their_runs = [], []
        seeds = range(1 if variant else _PEER_RUNS[library])
        for turn in np.array_split(seeds, min(len(seeds), _TURNS)):
            our_times.append(timed(ours)[0])
            their_runs += [timed(functools.partial(run, MAX_EVALS, seed)) for seed in turn.tolist()]
        their_times, sets = zip(*their_runs, strict=True)
        each, theirs = min(our_times) / N_SEEDS, min(their_times)
        rows.append(
            {
                "Algorithm": name,
                "Problem": problem.name + (f", m = {problem.n_obj}" if problem.n_obj > 3 else ""),
                "Peer": peer,
                "Ours, ms": 1000 * each,
                "Peer, ms": 1000 * theirs,
                "Ratio": theirs / each,
                "Our IGD": our_igd,
                "Peer's IGD": _igds(sets, front).mean(),
                "Compile, s": compile_seconds,
                "Ahead from run": int(compile_seconds / (theirs - each)) + 1 if theirs > each else "never",
            }
        )
    return rows


def genoxide() -> Iterator[dict[str, Any]]:
    """Five algorithms against the fastest peer. SMS-EMOA makes one child at a time on both sides."""
    for name in ("NSGA-II", "SPEA2", "NSGA-III", "MOEA/D", "SMS-EMOA"):
        for suite in ("zdt2", "dtlz2"):
            yield from apart(measure, name, suite, {}, 100, ["genoxide"])


def igd_of_many(library: str) -> dict[str, Any]:
    """Return one row of `slow_runs`."""
    problem, n_seeds = jm.problems.zdt2(), 1024
    if library in PEERS:
        sets = [PEERS[library]("NSGA-III", problem, 100, MAX_EVALS, seed) for seed in range(n_seeds)]
    else:
        sets = np.asarray(jm.sweep(problem, jm.NSGA3(), key=0, n_seeds=n_seeds, max_evals=MAX_EVALS, progress=False).f)
    igd = _igds(sets, problem.pareto_front(1000))
    summary = {"Mean IGD": igd.mean(), "Its error": igd.std(ddof=1) / n_seeds**0.5, "Median": np.median(igd)}
    return {"Library": library, **summary, "Runs above 0.006": int(np.sum(igd > 0.006))}


def slow_runs() -> Iterator[dict[str, Any]]:
    """NSGA-III on ZDT2, with 1,024 seeds. A few of its runs end far behind, and one of them decides a mean of 32."""
    yield from side_by_side(igd_of_many, ("jaxmoea", "genoxide"))


def nsga2() -> Iterator[dict[str, Any]]:
    """NSGA-II against pygmo and pymoo."""
    for suite in ("zdt1", "zdt3", "dtlz2"):
        yield from apart(measure, "NSGA-II", suite, {}, 100, ["pygmo", "pymoo"])


def classic() -> Iterator[dict[str, Any]]:
    """SPEA2, SMS-EMOA and MOEA/D against pymoo, and MOEA/D-DE against pygmo."""
    for name in ("SPEA2", "SMS-EMOA", "MOEA/D"):
        for suite in _ZDT_AND_DTLZ:
            stepwise = ["pymoo: one child a step"] * (name == "SMS-EMOA" and suite == "dtlz2")
            yield from apart(measure, name, suite, {}, 100, ["pymoo", *stepwise])
    yield from apart(measure, "MOEA/D-DE", "zdt1", {}, 100, ["pygmo"])
    yield from apart(measure, "MOEA/D-DE", "dtlz2", {}, 105, ["pygmo"])  # pygmo needs a lattice size.


def many() -> Iterator[dict[str, Any]]:
    """NSGA-III and RVEA against pymoo, with up to ten objectives."""
    yield from apart(measure, "NSGA-III", "zdt1", {}, 100, ["pymoo"])
    for name, n_obj in (("NSGA-III", 3), ("NSGA-III", 5), ("NSGA-III", 10), ("RVEA", 5), ("RVEA", 10)):
        yield from apart(measure, name, "dtlz2", {"n_obj": n_obj}, 100, ["pymoo"])


def models() -> Iterator[dict[str, Any]]:
    """The model-based algorithms against their NumPy oracles."""
    for name in ("RM-MEDA", "AM-MEDA", "RM-MEDA + CPS", "RM-MEDA + PFVO"):
        for suite in ("zzj1", "zzj4"):
            yield from apart(measure, name, suite, {}, 100, ["NumPy"])
