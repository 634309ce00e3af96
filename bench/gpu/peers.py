"""The same runs in EvoX and EvoMO, with their own operators, and each step under `torch.compile`."""

import functools
import importlib
from collections.abc import Iterator
from typing import Any

import moocore
import numpy as np

from bench.gpu.processes import COMPILING, READY
from bench.gpu.setups import PROBLEMS, host_peak_gib, is_rehearsal, on
from bench.measuring import timed

LIBRARIES = ["EvoX", "EvoMO"]
_CLASSES = {"NSGA-II": "NSGA2", "NSGA-III": "NSGA3", "RVEA": "RVEA"}


def _workflow(library: str, name: str, problem: Any, size: int, generations: int) -> Any:
    import torch
    from evomo.problems import numerical
    from evox.workflows import StdWorkflow

    kind = getattr(importlib.import_module(f"{library.lower()}.algorithms"), _CLASSES[name])
    box = {"lb": torch.zeros(problem.n_var), "ub": torch.ones(problem.n_var)}
    algorithm = kind(pop_size=size, n_objs=problem.n_obj, **box, **({"max_gen": generations} if name == "RVEA" else {}))
    theirs = numerical.ZDT1(problem.n_var) if problem.name == "ZDT1" else numerical.DTLZ1(problem.n_var, problem.n_obj)
    workflow = StdWorkflow(algorithm, theirs)
    workflow.init_step()
    return workflow


def runs(library: str, name: str, suite: str, size: int, n_seeds: int, generations: int) -> Iterator[Any]:
    """Time the generations after the first. Many seeds go through EvoX's `vmap`."""
    import evox
    import torch

    on_card = not is_rehearsal()
    torch.set_default_device("cuda" if on_card else "cpu")
    torch.manual_seed(0)
    with on("CPU"):
        problem = PROBLEMS[suite]()
        front = problem.pareto_front(500)
    workflows = [_workflow(library, name, problem, size, generations) for _ in range(n_seeds)]
    step_fn, states = evox.use_state(workflows[0].step), [workflow.state_dict() for workflow in workflows]
    first = states[0]
    if n_seeds > 1:
        step_fn = evox.vmap(step_fn, randomness="different")
        first = {key: torch.stack([state[key] for state in states]) for key in first}

    def objectives_after(step_fn: Any, n_steps: int) -> np.ndarray:
        state = {key: value.clone() for key, value in first.items()}
        for _ in range(n_steps):
            state = step_fn(state)
        return state["algorithm.fit"].cpu().numpy()

    yield COMPILING
    try:
        objectives_after(used := evox.compile(step_fn), 3)
    except Exception:  # EvoX's NSGA-III does not compile with every PyTorch.
        objectives_after(used := step_fn, 1)
    yield READY
    (seconds, f), (of_one, _) = (timed(functools.partial(objectives_after, used, n)) for n in (generations, 1))
    real = (rows[np.isfinite(rows).all(axis=1)] for rows in f.reshape(-1, *f.shape[-2:])[:32])
    igd = np.median([moocore.igd(moocore.filter_dominated(rows), front) for rows in real])
    yield {
        "Seconds": seconds,
        "A generation, ms": 1000 * (seconds - of_one) / (generations - 1),
        "IGD": igd,
        "Compiled": "no" if used is step_fn else "yes",
        "Peak GiB": torch.cuda.max_memory_allocated() / 2**30 if on_card else host_peak_gib(),
    }
