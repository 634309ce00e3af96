"""Four rows of the CPS paper's Table I, with significance marks."""

import jaxmoea as jm

jm.use_all_cores()
problems = {f"ZZJ{k}": getattr(jm.problems, f"zzj{k}")(variant="matlab") for k in (1, 2, 5, 6)}
algorithms = {"RM-MEDA": jm.RMMEDA(), "RM-MEDA + CPS": jm.with_cps(jm.RMMEDA())}
study = jm.compare(problems, algorithms, key=0, n_seeds=30, max_evals=20_000, n_reference=10_000)
print(study.to_markdown("igd"))
