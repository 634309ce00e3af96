"""The CPS paper's Tables I to IV: three hosts, with and without preselection, on ZZJ1-10 and LZ1-9."""

import csv
from pathlib import Path

import numpy as np
from experiment import Experiment

import jaxmoea as jm

experiment = Experiment("cps", __doc__, n_seeds=30, quick_problems=["ZZJ1", "ZZJ2", "ZZJ5"])
problems = {f"ZZJ{k}": getattr(jm.problems, f"zzj{k}")(variant="matlab") for k in range(1, 11)}
problems |= {f"LZ{k}": getattr(jm.problems, f"lz{k}")(n_var=30) for k in range(1, 10)}
settings = dict.fromkeys(problems, (300, 150_000)) | {"LZ6": (595, 297_500)}  # Population and budget.
settings |= {f"ZZJ{k}": (100, 20_000) for k in (1, 2, 5, 6)} | {f"ZZJ{k}": (200, 40_000) for k in (4, 8)}
settings |= {f"ZZJ{k}": (200, 100_000) for k in (3, 7, 9, 10)}
hosts = {
    "RM-MEDA": jm.RMMEDA,
    "SMS-EMOA": lambda size: jm.SMSEMOA(size, crossover=jm.operators.DE(), normalize=False),
    "MOEA/D-MO": lambda size: jm.MOEADMO(size, normalize=False),
    # The paper names no operator for SMS-EMOA. This second reading is run on the four smallest problems only.
    "SMS-EMOA, other repair": lambda size: jm.SMSEMOA(size, jm.operators.DE(repair="target"), normalize=False),
}
with (Path(__file__).parent / "published" / "cps.csv").open() as file:
    paper = {(row["problem"], row["host"], row["metric"]): row for row in csv.DictReader(file)}

for host, make in hosts.items():
    plain, part = (
        {name: make(size) for name, (size, _) in settings.items()},
        host.replace("/", "").replace(", other ", "-"),
    )
    wanted = [name for name in experiment.chosen(problems) if "," not in host or settings[name][0] == 100]
    if not wanted:
        continue
    study = experiment.compare(
        part,
        problems,
        {"plain": plain, "CPS": {name: jm.with_cps(algorithm) for name, algorithm in plain.items()}},
        max_evals={name: budget for name, (_, budget) in settings.items()},
        n_reference=10_000,
        ref_point=1.2,
        history=20,
        only=wanted,
    )
    for metric in ("igd", "hypervolume_difference"):
        tests, rows = study.wilcoxon(metric), []
        for name, ours in study.values(metric).items():
            theirs = paper[name, host.partition(",")[0], metric]
            published = float(theirs["plain"]), float(theirs["cps"]), theirs["mark"]
            rows.append(
                [name, experiment.n_seeds, *published, *(v.mean() for v in ours.values()), tests[name]["CPS"].mark]
            )
        header = ["Problem", "Seeds", "Paper: plain", "CPS", "Test", "Ours: plain", "CPS", "Test"]
        experiment.table(f"{part}-{metric}", header, rows)
    experiment.text(f"{part}-medians", study.to_markdown("igd", summary="median"))
    experiment.figure(part, list(study.results), lambda name, ax, study=study: jm.plot.convergence(study, name, ax=ax))

if slow := [name for name in experiment.chosen(problems) if name in ("ZZJ3", "ZZJ7")]:
    longer = {"plain": jm.RMMEDA(200)}
    study = experiment.compare("RM-MEDA-longer", problems, longer, max_evals=400_000, n_reference=10_000, only=slow)
    rows = [
        [name, experiment.n_seeds, float(paper[name, "RM-MEDA", "igd"]["plain"]), v.mean(), np.median(v), v.max()]
        for name, ours in study.values("igd").items()
        for v in ours.values()
    ]
    experiment.table("RM-MEDA-longer", ["Problem", "Seeds", "Paper", "Ours at 4 times: mean", "Median", "Worst"], rows)
