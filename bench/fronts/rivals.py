"""pymoo's algorithms and Optuna's samplers, with their defaults. Each returns the values of all that it evaluated."""

import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.fronts.measures import evaluations_to_reach, gaps, median_gaps
from bench.fronts.outside import Outside, feasible_values, outside

CACHE = Path("out/bench/traces")
NSGA2_MARKS = np.geomspace(20, 20_000, 31).round().astype(int).tolist()


class Trace(NamedTuple):
    """A run: `feasible_values` in the order of evaluation, those of the points that it returned, and its time."""

    values: np.ndarray
    returned: np.ndarray
    seconds: float


def pymoo_nsga2(problem: Outside, max_evals: int, seed: int, pop_size: int) -> Trace:
    """Run pymoo's NSGA-II."""
    from pymoo.algorithms.moo.nsga2 import NSGA2

    return pymoo_run(problem, NSGA2(pop_size), max_evals, seed)


def pymoo_ctaea(problem: Outside, max_evals: int, seed: int, pop_size: int) -> Trace:
    """Run pymoo's C-TAEA."""
    from pymoo.algorithms.moo.ctaea import CTAEA
    from pymoo.util.ref_dirs import get_reference_directions

    directions = get_reference_directions("energy", problem.n_obj, pop_size, seed=1)
    return pymoo_run(problem, CTAEA(directions), max_evals, seed)


def pymoo_run(problem: Outside, algorithm: Any, max_evals: int, seed: int) -> Trace:
    """Run any of pymoo's algorithms."""
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    seen = []

    class Recorded(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
            f, g = problem.fn(x)
            seen.append(feasible_values(f, g))
            out["F"], out["G"] = np.nan_to_num(f, nan=1e30, posinf=1e30), np.nan_to_num(g, nan=1e30, posinf=1e30)

    task = Recorded(problem.n_var, problem.n_obj, problem.n_constraints, xl=problem.lower, xu=problem.upper)
    began = time.perf_counter()
    members = minimize(task, algorithm, ("n_eval", max_evals), seed=seed).pop
    return Trace(np.vstack(seen)[:max_evals], feasible_values(*members.get("F", "G")), time.perf_counter() - began)


def optuna_sampler(problem: Outside, max_evals: int, seed: int, sampler: Any) -> Trace:
    """Run a class of sampler, or one of Optuna's by its name, one trial at a time."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    kind = getattr(optuna.samplers, sampler) if isinstance(sampler, str) else sampler
    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=kind(seed=seed))
    seen = []

    def objective(trial: Any) -> list[float]:
        bounds = enumerate(zip(problem.lower, problem.upper, strict=True))
        f, g = problem.fn(np.array([[trial.suggest_float(f"x{j}", *ends) for j, ends in bounds]]))
        seen.append(feasible_values(f, g))
        for j, value in enumerate(np.nan_to_num(g[0], nan=1e30, posinf=1e30)):
            trial.set_constraint(f"g{j}", value)
        return np.where(np.isfinite(f[0]), f[0], np.nan).tolist()

    began = time.perf_counter()
    study.optimize(objective, max_evals)
    return Trace(np.vstack(seen), np.vstack(seen), time.perf_counter() - began)


RIVALS = {
    "NSGA-II 20": (pymoo_nsga2, 20),
    "NSGA-II 100": (pymoo_nsga2, 100),
    "C-TAEA": (pymoo_ctaea, 100),
    "TPE": (optuna_sampler, "TPESampler"),
    "GP": (optuna_sampler, "GPSampler"),
}


def rival_run(rival: str, name: str, max_evals: int, seed: int) -> Trace:
    """Return a rival's run on a problem. It is kept in `CACHE`, since it never changes."""
    path = CACHE / f"{rival} {name} {max_evals} {seed}.npz".replace(" ", "_")
    if not path.exists():
        run_fn, setting = RIVALS[rival]
        trace = run_fn(outside(name), max_evals, seed, setting)
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path.with_suffix(".new.npz"), **trace._asdict())
        path.with_suffix(".new.npz").replace(path)
    with np.load(path) as stored:
        return Trace(stored["values"], stored["returned"], float(stored["seconds"]))


def rival_curves(rival: str, name: str, marks: list[int], seeds: range = range(5)) -> list[list[float]]:
    """Return the gaps of a rival's runs at the marks."""
    return [gaps(name, rival_run(rival, name, marks[-1], seed).values, marks) for seed in seeds]


def nsga2_curves(name: str) -> list[list[float]]:
    """Return NSGA-II's median gaps at `NSGA2_MARKS`, with a population of 20 and with one of 100."""
    return [median_gaps(rival_curves(f"NSGA-II {size}", name, NSGA2_MARKS)) for size in (20, 100)]


def saving(curves: list[list[float]], our_gap: float, our_evals: int) -> float:
    """Return the evaluations that the better of `nsga2_curves` needs for our gap, over ours."""
    return min(evaluations_to_reach(our_gap, NSGA2_MARKS, curve) for curve in curves) / our_evals
