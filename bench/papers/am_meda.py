"""The AM-MEDA paper's Figures 3 and 4: the four strategies, RM-MEDA and GDE3 on F1-F6. It has no legible numbers."""

import jax
from experiment import Experiment

import jaxmoea as jm

jax.config.update("jax_enable_x64", True)  # In float32, every random point of F1 has the same objectives.
experiment = Experiment("am_meda", __doc__, n_seeds=20, quick_problems=["F2", "F3"])
problems = {f"F{k}": getattr(jm.problems, f"ammeda_f{k}")() for k in range(1, 7)}
sizes = dict.fromkeys(problems, 100) | {"F6": 200}
generations = dict.fromkeys(problems, 100) | {"F5": 500, "F6": 200}
makers = {s: lambda size, s=s: jm.AMMEDA(size, strategy=s, normalize=False) for s in ("S1", "S2", "S3", "S4")}
makers |= {"RM-MEDA": jm.RMMEDA, "GDE3": jm.GDE3}

study = experiment.compare(
    "all",
    problems,
    {label: {name: make(size) for name, size in sizes.items()} for label, make in makers.items()},
    max_evals={name: sizes[name] * (generations[name] + 1) for name in problems},
    history=25,
)
print("The paper: on F2-F4, S1 is best, then S2, S3 and S4; on F1, only S4 falls behind.")
experiment.text("igd", study.to_markdown("igd", summary="median"))
experiment.figure("convergence", list(study.results), lambda name, ax: jm.plot.convergence(study, name, ax=ax))
