"""Thirty seeds of several algorithms on ZZJ5, and then an engineering design. It saves out/demo.png."""

import time
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import welded_beam

import jaxmoea as jm

jm.use_all_cores()
N_SEEDS, MAX_EVALS = 30, 20_000


def report(label, problem, algorithm, name, score_fn):
    """Print a row of the table, and return the median run."""
    began = time.perf_counter()
    jm.sweep(problem, algorithm, key=0, n_seeds=N_SEEDS, max_evals=200, progress=False)  # Any budget compiles it.
    compiled = time.perf_counter()
    runs = jm.sweep(problem, algorithm, key=0, n_seeds=N_SEEDS, max_evals=MAX_EVALS, progress=False)
    times = f"{compiled - began:7.1f} s {time.perf_counter() - compiled:7.1f} s"
    scores = np.asarray(jax.vmap(score_fn)(runs.f, runs.front_mask))
    print(f"{label:28}{name:>12} {scores.mean():.5f} ± {scores.std(ddof=1):.5f}{times}", flush=True)
    return runs[int(np.argsort(scores)[N_SEEDS // 2])]


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
print(f"{N_SEEDS} seeds of {MAX_EVALS:,} evaluations each{'mean ± deviation':>25}  compile  all runs")

zzj5 = jm.problems.zzj5()
truth = zzj5.pareto_front(1000)
algorithms = {
    "RM-MEDA": jm.RMMEDA(),
    "RM-MEDA + CPS": jm.with_cps(jm.RMMEDA()),
    "AM-MEDA": jm.AMMEDA(),
    "MOEA/D-MO": jm.MOEADMO(),
    "NSGA-II": jm.NSGA2(),
}
for label, algorithm in algorithms.items():
    run = report(f"ZZJ5, {label}", zzj5, algorithm, "IGD", lambda f, mask: jm.indicators.igd(f, truth, mask))
    if label in ("RM-MEDA", "RM-MEDA + CPS", "NSGA-II"):
        jm.plot.front(run, left, label=label, reference=None if left.lines else truth)
left.set_title("ZZJ5: the median of 30 runs")


def volume(f, mask):
    return jm.indicators.hypervolume(f, [40, 0.02], mask)


run = report("Welded beam, NSGA-II", welded_beam.problem, jm.NSGA2(), "hypervolume", volume)
jm.plot.front(run, right, names=["cost ($)", "deflection (in)"]).set_title("Welded beam: NSGA-II, four constraints")

Path("out").mkdir(exist_ok=True)
figure.savefig("out/demo.png", dpi=100)
print("The fronts are in out/demo.png")
