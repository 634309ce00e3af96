"""The PFVO paper's Figures 6 and 7, with its Kruskal-Wallis test at 1%; and two problems with the optimum moved."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from experiment import Experiment

import jaxmoea as jm


def moved(problem: Any, optimum: float) -> Any:
    """Return a ZDT problem whose distance variables are best at `optimum`, not at 0."""

    def objectives(x: Any) -> Any:
        return problem.evaluate(jnp.append(x[0], jnp.abs(x[1:] - optimum))[None])[0]

    return jm.problems.Benchmark("moved", objectives, problem.lower, problem.upper, problem.pareto_front)


experiment = Experiment("pfvo", __doc__, n_seeds=30, quick_problems=["ZDT1", "ZDT1-moved"])
problems = {f"ZDT{k}": getattr(jm.problems, f"zdt{k}")() for k in (1, 2, 3, 4, 6)}
problems |= {f"DTLZ{k}": getattr(jm.problems, f"dtlz{k}")(n_var=11, n_obj=2) for k in (2, 3, 6)}
problems |= {"ZDT1-moved": moved(problems["ZDT1"], 0.35), "ZDT4-moved": moved(problems["ZDT4"], 1.3)}
hosts = {"NSGA-II": jm.NSGA2(), "SPEA2": jm.SPEA2(normalize=False), "RM-MEDA": jm.RMMEDA()}

print("The paper: SPEA2 reaches ZDT6's front in about 5,000 evaluations with PFVO, and 20,000 without.")
for label, host in hosts.items():
    algorithms = {"plain": host, "PFVO": jm.with_pfvo(host, normalize=False)}
    if label == "SPEA2":
        algorithms["PFVO, 4 fronts"] = jm.with_pfvo(host, max_fronts=4, normalize=False)
        algorithms["PFVO, 4 fronts, normalised"] = jm.with_pfvo(jm.SPEA2(), max_fronts=4)
    study = experiment.compare(label, problems, algorithms, max_evals=20_000, history=20)
    rows = []
    for name in study.results:
        curves = study.curves(name)  # Snapshot 4 is at the first step boundary from 5,000 evaluations on.
        means = [f"{igd[:, 4].mean():.3g} / {igd[:, -1].mean():.3g}" for _, igd in curves.values()]
        p_value = study.kruskal("hypervolume_difference")[name]
        rows.append([name, *means, f"{p_value:.1g}" + " *" * (p_value < 0.01)])
    experiment.table(label, ["Mean IGD at 5,000 / 20,000", *algorithms, "Kruskal-Wallis p"], rows)

    def epsilon(a: jm.History, b: jm.History) -> float:
        return float(jm.indicators.additive_epsilon(a.f[4], b.f[4][b.front_mask[4]], a.front_mask[4]))

    pairs = {
        name: list(zip(row["PFVO"].history, row["plain"].history, strict=True)) for name, row in study.results.items()
    }
    rows = [
        [name, *np.median([(epsilon(a, b), epsilon(b, a)) for a, b in runs], axis=0)] for name, runs in pairs.items()
    ]
    experiment.table(f"{label}-epsilon", ["Median at 5,000", "I(PFVO, plain)", "I(plain, PFVO)"], rows)
    experiment.figure(
        label,
        list(study.results),
        lambda name, ax, study=study: jm.plot.convergence(study, name, "hypervolume_difference", ax),
    )
