"""How busy a pool of workers is kept, when the times of evaluations vary tenfold."""

import contextlib
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.measuring import apart
from bench.report import Row

_N_VAR = 5
_POOLS = ((4, 0.04, 400), (64, 0.4, 1280))  # Workers, the shortest time, evaluations.


def _sleeper(log: Path, shortest: float) -> Callable[[Any], tuple[float, float]]:
    def fn(x: Any) -> tuple[float, float]:
        began = time.time()
        time.sleep(shortest * np.random.default_rng(np.frombuffer(x.tobytes(), np.uint32)).uniform(1, 10))
        with log.open("a") as file:
            file.write(f"{began} {time.time()}\n")
        return x @ x, (x - 1) @ (x - 1)

    return fn


def share_busy(contender: str, workers: int, shortest: float, max_evals: int) -> list[float]:
    """Return the workers' busy share from the first call's start to the last one's end, and the seconds before that."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        fn, began = _sleeper(Path(folder) / "log", shortest), time.time()
        if contender == "Optuna":
            import optuna

            def objective(trial: Any) -> tuple[float, float]:
                return fn(np.array([trial.suggest_float(f"x{j}", -2, 2) for j in range(_N_VAR)]))

            optuna.logging.set_verbosity(optuna.logging.ERROR)
            study = optuna.create_study(directions=["minimize"] * 2, sampler=optuna.samplers.NSGAIISampler(seed=0))
            study.optimize(objective, max_evals, n_jobs=workers)
        else:
            executor = stack.enter_context(ThreadPoolExecutor(workers)) if workers > 4 else None
            algorithm = {"NSGA2": jm.NSGA2(20), "SMSEMOA": jm.SMSEMOA(20), "Default": None}[contender]
            box = jm.BlackBox(fn, [-2] * _N_VAR, 2, executor=executor, workers=workers)
            jm.minimize(box, algorithm, key=0, max_evals=max_evals, progress=False)
        starts, ends = np.loadtxt(Path(folder) / "log").T
    return [np.sum(ends - starts) / (workers * (ends.max() - starts.min())), starts.min() - began]


def busy() -> Iterator[Row]:
    """The percentage of the time in which workers evaluate, on two cores, and the seconds before the first call."""
    for workers, shortest, max_evals in _POOLS:
        row: Row = {"Workers": workers, "A call, s": f"{shortest:g} to {10 * shortest:g}", "Evaluations": max_evals}
        for contender in ("NSGA2", "SMSEMOA", "Default", "Optuna"):
            share, seconds = apart(share_busy, contender, workers, shortest, max_evals, cores=2)
            row[contender] = f"{share:.1%} ({seconds:.0f} s)"
        yield row
