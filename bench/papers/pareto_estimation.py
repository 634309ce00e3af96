"""The estimation paper's Tables 1 and 2 and its density maps: 3,240 estimates from MAEA-gD and from MAEA-gD/RD."""

import csv
from pathlib import Path

import jax
import numpy as np
from experiment import Experiment

import jaxmoea as jm
from jaxmoea.indicators import coverage, igd, mean_neighbor_distance

experiment = Experiment("pareto_estimation", __doc__, n_seeds=50, quick_problems=["WFG7", "DTLZ2"])
problems = {f"WFG{k}": getattr(jm.problems, f"wfg{k}")(n_var=24) for k in (6, 7, 8, 9)}
problems |= {f"DTLZ{k}": getattr(jm.problems, f"dtlz{k}")(n_var=10) for k in (1, 2)}
study = experiment.compare(
    "all", problems, {"gD": jm.MAEAGD(465), "RD": jm.MAEAGDRD(465)}, max_evals=465 * 401, n_reference=10_000
)
with (Path(__file__).parent / "published" / "pareto_estimation.csv").open() as file:
    paper = {row.pop("problem"): row for row in csv.DictReader(file)}

ratios, distances, maps = [], [], {}
for name, results in study.results.items():
    problem, front = problems[name], study.yardsticks[name].front

    def igds(estimates: jm.Result, front: np.ndarray = front) -> np.ndarray:
        return np.array([igd(f, front) for f in np.asarray(estimates.f)])

    closed = {
        label: jm.estimate_front(
            problem, runs, 3240, lattice=True, inverse=jm.fit_inverse(problem, runs, width=5, ridge=1e-3)
        )
        for label, runs in results.items()
    }
    a, b = closed["gD"].f, closed["RD"].f
    spacing_a, spacing_b = (jax.lax.map(mean_neighbor_distance, f) for f in (a, b))
    covered = (jax.lax.map(lambda pair: coverage(*pair), pair) for pair in ((a, b), (b, a)))
    ours = igds(closed["gD"]) / igds(closed["RD"]), spacing_a / spacing_b, *covered
    cells = (f"{v.mean():.3f} ± {v.std():.3f} ({p})" for v, p in zip(ours, paper[name].values(), strict=True))
    ratios.append([name, experiment.n_seeds, *cells])
    stages = (
        (study.values("igd")[name][label], igds(closed[label]), igds(jm.estimate_front(problem, runs, 3240)))
        for label, runs in results.items()
    )
    distances.append([name, *(float(np.mean(values)) for stage in stages for values in stage)])
    maps |= {f"{name}, {label}": closed[label][0] for label in closed if name in ("WFG7", "DTLZ2")}

experiment.table("ratios", ["Problem", "Seeds", *(f"{column} (paper)" for column in paper["WFG6"])], ratios)
stage_names = (f"{label}: {stage}" for label in ("gD", "RD") for stage in ("population", "closed form", "default fit"))
experiment.table("igd", ["Mean IGD", *stage_names], distances)
if maps:
    experiment.figure(
        "density", list(maps), lambda title, ax: jm.plot.density(maps[title], ax).set_title(title), projection="3d"
    )
