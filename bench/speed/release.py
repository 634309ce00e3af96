"""This code beside the last release, which is taken from git's history. They take turns on one core."""

import compileall
import contextlib
import functools
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from bench.measuring import least_in_turns, resident, timed
from bench.report import Row
from bench.speed import waiting

RELEASE = "84baa7d"
_ROOT = Path(__file__).parents[2]
_SETUP = """
import jax, jax.numpy as jnp, jaxmoea as jm
def pendulums(x, n_steps):
    def step(_, state):
        speed = state[1] + 0.01 * (x - jnp.sin(state[0]) - 0.1 * state[1])
        return state[0] + 0.01 * speed, speed
    return jnp.sum((jax.lax.fori_loop(0, n_steps, step, (0 * x, 0 * x))[0] - 1) ** 2), jnp.sum(x**2)
def heat(x):
    source = jnp.repeat(x, 32)
    def step(_, t):
        return t + 0.2 * (jnp.roll(t, 1) + jnp.roll(t, -1) - 2 * t) + 0.01 * (source - t)
    return jnp.sum((jax.lax.fori_loop(0, 20_000, step, 0 * source) - 1) ** 2), jnp.sum(x**2)
ring = jm.Problem(heat, [0] * 8, 1)
def swings(n_var, n_steps):
    return jm.Problem(lambda x: pendulums(x, n_steps), [0] * n_var, 1)
short, long = swings(8, 5_000), {n: swings(n, 100_000) for n in (6, 8, 10, 16)}
zdt1, zzj1, zzj4 = jm.problems.zdt1(), jm.problems.zzj1(), jm.problems.zzj4()
many, box = jm.problems.dtlz2(n_var=19, n_obj=10), jm.BlackBox(lambda x: (x[0], 1 - x[0] ** 0.5 + x @ x), [0] * 6, 1)
def run(problem, max_evals):
    jax.block_until_ready(jm.minimize(problem, jm.NSGA2(), key=0, max_evals=max_evals, progress=False))
def sweep(problem, algorithm):
    jax.block_until_ready(jm.sweep(problem, algorithm, key=0, n_seeds=32, max_evals=25_000, progress=False))
"""
_LABORATORY = """
lab, x = jm.Optimizer(None, [0] * 6, 1, 2, key=0, max_evals=100, noisy=True), np.random.default_rng(0).random((24, 6))
lab.add(x, x[:, :2] + np.random.default_rng(1).normal(0, 0.05, (24, 2)))
lab.ask(8)
"""  # The release's optimiser has no checkpoint.
_WORK = {
    "A sweep of 32 seeds": "sweep(zdt1, jm.NSGA2())",
    "A run of 2,000,000 evaluations": "run(zdt1, 2_000_000)",
    "2,000 simulations of heat, of 20,000 steps": "run(ring, 2_000)",
    **{f"2,000 of {n} pendulums, of 100,000 steps": f"run(long[{n}], 2_000)" for n in (6, 8, 10, 16)},
    "10,000 of 8 pendulums, of 5,000 steps": "run(short, 10_000)",
    "A run of 25,000 evaluations": "run(zdt1, 25_000)",
}


@contextlib.contextmanager
def _folders() -> Iterator[dict[str, Path]]:
    """Yield a folder for each version. The one that a process starts in decides which version it imports."""
    archive = subprocess.run(["git", "archive", RELEASE, "jaxmoea"], cwd=_ROOT, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        raise SystemExit(f"This part needs commit {RELEASE}. Run it in a full git clone, or name the other parts.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield {"Now": _ROOT, "Release": Path(folder)}


@contextlib.contextmanager
def _versions() -> Iterator[dict[str, Callable[[str], None]]]:
    """Yield a lasting process for each version."""
    with _folders() as folders, contextlib.ExitStack() as stack:
        yield {name: stack.enter_context(resident(_SETUP, folder)) for name, folder in folders.items()}


def _timed(works: dict[str, str]) -> Iterator[Row]:
    for work, statement in works.items():
        with _versions() as versions:
            cases = {name: functools.partial(run, statement) for name, run in versions.items()}
            first = {f"First call: {name.lower()}, s": timed(fn)[0] for name, fn in cases.items()}
            yield _row(work, least_in_turns(cases)) | first


def _row(work: str, times: dict[str, float]) -> Row:
    return {"Work": work, "Now / release": times["Now"] / times["Release"]} | {f"{n}, s": t for n, t in times.items()}


def release() -> Iterator[Row]:
    """NSGA-II now and in the last release: the first call of each kind, and the least of five more."""
    yield from _timed(_WORK)


def release_default() -> Iterator[Row]:
    """The default now and in the last release: the first call of each kind, and the least of five more."""
    yield from _timed(
        {
            "10 objectives, 10,000 evaluations": "jm.minimize(many, key=0, max_evals=10_000, progress=False).front()",
            "A free black box, 1,000 evaluations": "jm.minimize(box, key=0, max_evals=1000, progress=False)",
        }
    )


def _first_process(code: str, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as own, contextlib.chdir(folder):
        waiting.process(code, own, own)


def first_release() -> Iterator[Row]:
    """The first process ever on two cores, now and in the last release: the least of three."""
    with _folders() as folders:
        for folder in folders.values():
            compileall.compile_dir(folder / "jaxmoea", quiet=1)
        for work, code in (waiting.PROGRAMS | {waiting.LABORATORY: _LABORATORY}).items():
            cases = {name: functools.partial(_first_process, code, folder) for name, folder in folders.items()}
            yield _row(work, least_in_turns(cases, 3))


def cps() -> Iterator[Row]:
    """A sweep of RM-MEDA with CPS and without, now and in the last release: the least of five."""
    with _versions() as versions:
        for suite in ("zzj1", "zzj4"):
            cases = {
                (name, algorithm): functools.partial(run, f"sweep({suite}, {code})")
                for name, run in versions.items()
                for algorithm, code in (("CPS", "jm.with_cps(jm.RMMEDA())"), ("host", "jm.RMMEDA()"))
            }
            for compile_fn in cases.values():
                compile_fn()
            times = least_in_turns(cases)
            for name in versions:
                wrapped, host = times[name, "CPS"], times[name, "host"]
                yield {
                    "Problem": suite.upper(),
                    "Version": name,
                    "CPS / host": wrapped / host,
                    "CPS, s": wrapped,
                    "Host, s": host,
                }
