"""A simulator's front from 60 evaluations, and then thirty seeds of several algorithms. It saves both in out/."""

import time
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import numpy as np
import suspension

import jaxmoea as jm

jm.use_all_cores()
N_SEEDS, MAX_EVALS = 30, 20_000
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

cases = {
    "Bayesian, 60 evaluations": (jm.Bayesian(), 60),
    "NSGA-II, 60": (jm.NSGA2(20), 60),
    "NSGA-II, 1,000": (jm.NSGA2(20), 1000),
}
fronts = {}
for label, (algorithm, budget) in cases.items():  # An archive keeps the points that a small population lets go.
    fronts[label] = jm.minimize(suspension.problem, algorithm, key=0, max_evals=budget, archive=100, progress=False)
    jm.plot.front(fronts[label].archive, left, label=label)
left.set_title("A simulated suspension")
pooled = np.vstack([result.archive.front()[1] for result in fronts.values()])
corner = pooled.max(axis=0) + 0.1 * np.ptp(pooled, axis=0)
print(f"{'A simulated suspension, one run each':38} points  share of the pooled hypervolume")
for label, result in fronts.items():
    f = result.archive.front()[1]
    share = jm.indicators.hypervolume(f, corner) / jm.indicators.hypervolume(pooled, corner)
    print(f"{label:38}{len(f):7}  {share:.3f}", flush=True)

zzj5 = jm.problems.zzj5()
truth = zzj5.pareto_front(1000)
algorithms = {"RM-MEDA": jm.RMMEDA(), "RM-MEDA + CPS": jm.with_cps(jm.RMMEDA()), "NSGA-II": jm.NSGA2()}
print(f"\n{f'ZZJ5, {N_SEEDS} seeds of {MAX_EVALS:,} evaluations':38}{'IGD ± deviation':>18}  compile  all runs")
for label, algorithm in algorithms.items():
    began = time.perf_counter()
    jm.sweep(zzj5, algorithm, key=0, n_seeds=N_SEEDS, max_evals=200, progress=False)  # Any budget compiles it.
    compiled = time.perf_counter()
    runs = jm.sweep(zzj5, algorithm, key=0, n_seeds=N_SEEDS, max_evals=MAX_EVALS, progress=False)
    times = f"{compiled - began:7.1f} s {time.perf_counter() - compiled:7.1f} s"
    scores = np.asarray(jax.vmap(jm.indicators.igd, (0, None, 0))(runs.f, truth, runs.front_mask))
    print(f"{label:38} {scores.mean():.5f} ± {scores.std(ddof=1):.5f}{times}", flush=True)
    median = runs[int(np.argsort(scores)[N_SEEDS // 2])]
    jm.plot.front(median, right, label=label, reference=None if right.lines else truth)
right.set_title("ZZJ5: the median of 30 runs")

Path("out").mkdir(exist_ok=True)
figure.savefig("out/demo.png", dpi=100)
jm.report(fronts["Bayesian, 60 evaluations"], "out/report.html")
print("The fronts are in out/demo.png, and a report on the first run is in out/report.html")
