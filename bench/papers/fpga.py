"""The FPGA paper's Tables 2 and 3: four measures on ZDT1, 3, 4 and 6, as means with 95% confidence intervals."""

import csv
from pathlib import Path

from experiment import Experiment
from scipy import stats

import jaxmoea as jm

experiment = Experiment("fpga", __doc__, n_seeds=30, quick_problems=["ZDT1", "ZDT3"])
sbx = jm.operators.SBX(eta=15, prob=1)
study = experiment.compare(
    "all",
    {f"ZDT{k}": getattr(jm.problems, f"zdt{k}")() for k in (1, 3, 4, 6)},
    {
        "NSGA-II": jm.NSGA2(crossover=sbx),
        "FPGA": jm.FastPGA(),
        "NSGA-II, 20 offspring": jm.NSGA2(crossover=sbx, n_offspring=20),  # Not in the paper.
    },
    max_evals={"ZDT1": 6500, "ZDT3": 6000, "ZDT4": 10_000, "ZDT6": 10_000},
    n_reference=500,
    ref_point=[1, 1.1],
)
with (Path(__file__).parent / "published" / "fpga.csv").open() as file:
    paper = {(row["problem"], row["algorithm"]): row for row in csv.DictReader(file)}

metrics, quantile = (
    ("front_distance", "diversity", "delineation", "hypervolume_ratio"),
    stats.t.ppf(0.975, experiment.n_seeds - 1),
)
rows = []
for name, results in study.results.items():
    for algorithm in results:
        samples = {metric: study.values(metric)[name][algorithm] for metric in metrics}
        published = {metric: f" ({value})" for metric, value in paper.get((name, algorithm), {}).items()}
        cells = (f"{v.mean():.4f} ± {quantile * stats.sem(v):.4f}{published.get(m, '')}" for m, v in samples.items())
        rows.append([name, algorithm, *cells])
experiment.table("measures", ["Problem", "Algorithm", *(f"{metric} (paper)" for metric in metrics)], rows)
experiment.text("delineation", study.to_markdown("delineation"))
experiment.figure("delineation", list(study.results), lambda name, ax: jm.plot.box(study, name, "delineation", ax))
