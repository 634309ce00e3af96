"""One study in a file: what a call costs as it grows, and what processes that are killed at random do to it."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import jaxmoea as jm
from bench.fronts.measures import LEAST_GAP, gap, geometric_mean, mean_row
from bench.fronts.outside import outside
from bench.measuring import apart, timed
from bench.report import Row
from jaxmoea.record.events import Tell
from jaxmoea.storage.journal import Journal

_N_VAR, _N_TELLS = 10, 30
_PROBLEMS, _SEEDS = ("coco f18 n10 i2", "coco f21 n10 i2", "coco f38 n10 i2"), range(4)
_N_JOBS, _MAX_EVALS, _KILLS_OF_EACH_KIND = 8, 2000, 1
_RUNS = [(name, seed) for seed in _SEEDS for name in _PROBLEMS]


def _values(x: np.ndarray) -> np.ndarray:
    return np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1:].sum(axis=1)])


def our_costs(n_rows: int) -> list[float]:
    """Return the seconds to open a study, and the median of a `tell` by either of two optimisers in turns."""

    def opened(**options: Any) -> jm.Optimizer:
        return jm.Optimizer(jm.NSGA2(), [0] * _N_VAR, 1, max_evals=10**6, **options)

    with tempfile.TemporaryDirectory() as folder:
        first, path, seconds = opened(), Path(folder) / "study.npz", []
        for _ in range(n_rows // 100):
            first.tell(x := first.ask(100), _values(x))
        first.save(path)
        labs = [opened(checkpoint=path)]
        labs[0].tell(x := labs[0].ask(1), _values(x))
        to_open, other = timed(lambda: opened(checkpoint=path))
        labs.append(other)
        for lab in labs * _N_TELLS:
            x = lab.ask(1)
            seconds.append(timed(lambda lab=lab, x=x: lab.tell(x, _values(x)))[0])
    return [to_open, float(np.median(seconds))]


def optunas_costs(n_rows: int) -> list[float]:
    """Return the same for its journal storage."""
    import optuna

    def storage() -> Any:
        return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(f"{folder}/log"))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    space = {f"x{j}": optuna.distributions.FloatDistribution(0, 1) for j in range(_N_VAR)}
    options, x = (
        {"study_name": "own", "sampler": optuna.samplers.RandomSampler(0)},
        np.random.default_rng(0).random((n_rows, _N_VAR)),
    )
    with tempfile.TemporaryDirectory() as folder:
        first, seconds = optuna.create_study(directions=["minimize"] * 2, storage=storage(), **options), []
        with mock.patch("os.fsync"):  # Only while it is filled.
            for row, f in zip(x.tolist(), _values(x).tolist(), strict=True):
                first.add_trial(
                    optuna.create_trial(params=dict(zip(space, row, strict=True)), distributions=space, values=f)
                )
        to_open, other = timed(lambda: optuna.load_study(storage=storage(), **options))
        for study in [first, other] * _N_TELLS:
            trial = study.ask(space)
            seconds.append(timed(lambda study=study, trial=trial: study.tell(trial, [0.5, 0.5]))[0])
    return [to_open, float(np.median(seconds))]


def shared_cost() -> Iterator[Row]:
    """A study of 10 variables that two optimisers share, on one core, beside Optuna's journal storage."""
    for n_rows in (1000, 10_000, 100_000):
        ours, theirs = apart(our_costs, n_rows), apart(optunas_costs, n_rows)
        row = {"Rows": n_rows, "A tell, ms": 1000 * ours[1], "Optuna's, ms": 1000 * theirs[1]}
        yield row | {"Opening, s": ours[0], "Optuna's, s": theirs[0]}


def _box(name: str, folder: Path, **options: Any) -> jm.BlackBox:
    own = outside(name)

    def fn(x: np.ndarray) -> np.ndarray:
        with open(folder / "calls", "a") as file:
            file.write(x.tobytes().hex() + "\n")
        time.sleep(np.random.default_rng().uniform(0.02, 0.1))
        return own.fn(x[None])[0][0]

    return jm.BlackBox(fn, own.lower, own.upper, own.n_obj, **options)


def job(root: str) -> None:
    """Take part in every run. Note each row whose write has returned; and where a file says so, die in a write."""

    def append(journal: Journal, events: Any, plain: Any = Journal.append) -> None:
        told, start = [[own.id, *own.row.numbers.tolist()] for own in events if isinstance(own, Tell)], journal.place[0]
        plain(journal, events)
        if told and (order := journal.path.with_name("die")).exists():
            order.unlink()
            os.truncate(journal.path, np.random.default_rng().integers(start + 1, journal.place[0]))
            os.kill(os.getpid(), signal.SIGKILL)
        with open(journal.path.with_name("written"), "a") as file:
            file.write("".join(json.dumps(row) + "\n" for row in told))

    with mock.patch.object(Journal, "append", append):
        for number, (name, seed) in enumerate(_RUNS):
            if not ((folder := Path(root) / str(number)) / "over").exists():
                box = _box(name, folder)
                jm.minimize(box, key=seed, max_evals=_MAX_EVALS, checkpoint=folder / "run.npz", progress=False)


def _count(path: Path) -> int:
    return path.read_bytes().count(b"\n") if path.exists() else 0


def _with_kills(root: Path) -> None:
    """Keep the jobs going through all runs, with a new one for each that dies."""
    command, rng = [sys.executable, "-c", f"from {__name__} import job; job({str(root)!r})"], np.random.default_rng(0)
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(root / "cache"), "OPENBLAS_NUM_THREADS": "1"}
    environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    jobs = [subprocess.Popen(command, env=environment) for _ in range(_N_JOBS)]

    def wait_for(path: Path, count: int) -> None:
        while _count(path) < count and any(own.poll() != 0 for own in jobs):
            time.sleep(0.05)
            if any(own.poll() not in (None, 0, -signal.SIGKILL) for own in jobs):
                raise RuntimeError("A job has failed.")
            jobs[:] = [subprocess.Popen(command, env=environment) if own.poll() else own for own in jobs]

    try:
        for folder in (root / str(number) for number in range(len(_RUNS))):
            marks = np.sort(rng.integers(50, _MAX_EVALS - 100, 2 * _KILLS_OF_EACH_KIND))
            for mark, is_in_a_write in zip(marks, rng.permutation(len(marks)) % 2, strict=True):
                wait_for(folder / "written", mark)
                (folder / "die").touch() if is_in_a_write else jobs[rng.integers(_N_JOBS)].kill()
            wait_for(folder / "written", _MAX_EVALS - _N_JOBS)
            (folder / "over").touch()
        wait_for(root / "never", 1)
    finally:
        for own in jobs:
            own.kill()


def _front_gap(name: str, result: jm.Result) -> float:
    return max(gap(name, result.front()[1]), LEAST_GAP)


def shared_jobs() -> Iterator[Row]:
    """8 processes share 2,000 evaluations of the default. In each run one is killed at random, and one in a write.

    The gaps are geometric means over 4 seeds, beside one process with 8 workers. The counts are sums.
    """
    rows: dict[str, list[list[float]]] = {name: [] for name in _PROBLEMS}
    with tempfile.TemporaryDirectory() as root, ThreadPoolExecutor(_N_JOBS) as pool:
        for number in range(len(_RUNS)):
            (Path(root) / str(number)).mkdir()
        _with_kills(Path(root))
        for number, (name, seed) in enumerate(_RUNS):
            result = jm.load((folder := Path(root) / str(number)) / "run.npz")
            found = np.column_stack([result.evaluations.id, result.evaluations.x, result.evaluations.f]).tolist()
            written = [tuple(json.loads(line)) for line in (folder / "written").read_text().splitlines()]
            counts = len({*written} - {*map(tuple, found)}), len(written) - len({row[0] for row in written})
            counts += (
                abs(len(found) - _MAX_EVALS) + abs(int(result.n_evals) - _MAX_EVALS),
                _count(folder / "calls") - len(found),
            )
            box = _box(name, Path(root), executor=pool, workers=_N_JOBS)
            alone = jm.minimize(box, key=seed, max_evals=_MAX_EVALS, progress=False)
            rows[name].append([_front_gap(name, result), _front_gap(name, alone), *counts])
    table = []
    for name, runs in rows.items():
        shared, alone, *counts = np.transpose(runs)
        row = {"Problem": name, "8 processes": geometric_mean(shared), "8 workers": geometric_mean(alone)}
        labels = "Lost", "Ids told twice", "Off the budget", "Calls made again"
        table.append(
            row
            | {"Ratio": geometric_mean(shared / alone)}
            | dict(zip(labels, np.sum(counts, 1, int).tolist(), strict=True))
        )
    yield from table
    yield mean_row(table)
