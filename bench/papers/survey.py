"""Not a paper's: every algorithm with its defaults on four kinds of problem, for the manual's advice on choosing."""

import numpy as np
from experiment import Experiment

import jaxmoea as jm

experiment = Experiment("survey", __doc__, n_seeds=10, quick_problems=["ZZJ5"])
problems = {"ZDT1, 3,000": jm.problems.zdt1(), "ZDT1": jm.problems.zdt1(), "ZZJ5": jm.problems.zzj5()}
problems["DTLZ2, m = 5"] = jm.problems.dtlz2(n_obj=5)
names = "NSGA2 SPEA2 SMSEMOA FastPGA GDE3 MOEAD MOEADMO MAEAGD MAEAGDRD NSGA3 RVEA RMMEDA AMMEDA".split()  # noqa: SIM905
budgets = dict.fromkeys(problems, 20_000) | {"ZDT1, 3,000": 3000}
algorithms = {name: getattr(jm, name)() for name in names}
algorithms["GDE3, DE(0.5, 0.1)"] = jm.GDE3(crossover=jm.operators.DE(0.5, 0.1))
study = experiment.compare("all", problems, algorithms, max_evals=budgets)
values = study.values("igd")
experiment.table(
    "igd", ["Median IGD", *values], ([name, *(np.median(v[name]) for v in values.values())] for name in algorithms)
)
