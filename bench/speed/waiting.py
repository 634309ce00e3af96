"""How long a user waits for one run, compilation included: in a new process, and after an edit of the objective."""

import compileall
import functools
import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

from bench.measuring import apart, least_in_turns, run_python, timed
from bench.report import Row

_ROOT = Path(__file__).parents[2]
_PYMOO = """
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
def theirs():
    minimize(get_problem("zdt2"), NSGA2(), ("n_eval", 25_000))
"""
_OURS = """
import jaxmoea as jm
def edited(number):
    def objectives(x):
        g = 1 + (9 + number / 1000) * x[1:].mean()
        return x[0], g * (1 - (x[0] / g) ** 2)
    return jm.Problem(objectives, [0] * 30, 1)
def ours(problem):
    jm.minimize(problem, jm.NSGA2(), key=0, max_evals=25_000).front()
"""


def _rows(column: str, times: dict[str, float]) -> Iterator[Row]:
    peer = times.pop("pymoo")
    for name, seconds in times.items():
        yield {column: name, "Ours, s": seconds, "pymoo, s": peer, "Ours / pymoo": seconds / peer}


_LABORATORY = """
lab = jm.Optimizer(None, [0] * 6, 1, 2, key=0, max_evals=100, noisy=True, checkpoint=FOLDER + "/lab.npz")
x = lab.ask(8)
lab.tell(x, np.column_stack([x[:, 0], 1 - x[:, 0] ** 2 + x[:, 1:].mean(axis=1)]) + np.random.normal(0, 0.05, (8, 2)))
"""
LABORATORY = "a noisy laboratory's ask(8)"
PROGRAMS = {
    "NSGA-II, 25,000 evaluations": "jm.minimize(jm.problems.zdt2(), jm.NSGA2(), key=0, max_evals=25_000).front()",
    "the same, with an edited objective": "ours(edited(np.random.rand()))",
    "the default, 10,000 evaluations": "jm.minimize(jm.problems.zdt2(), key=0, max_evals=10_000).front()",
    "a sweep of 32 seeds of NSGA-II": "jm.sweep(jm.problems.zdt2(), jm.NSGA2(), key=0, n_seeds=32, max_evals=25_000)",
    LABORATORY: _LABORATORY,
}


def process(code: str, folder: str, cache: str) -> None:
    """Run one of the `PROGRAMS`, with its files in `folder`, and its compiled programs in `cache`."""
    keep = f"import os; os.environ.update(JAX_ENABLE_COMPILATION_CACHE='true', JAXMOEA_CACHE={cache!r})"
    run_python(f"{keep}\nimport numpy as np\nFOLDER = {folder!r}{_OURS}{code}", cores=2)


def first_run() -> Iterator[Row]:
    """A whole process on two cores: the first ever, and a later one. pymoo runs NSGA-II for 25,000 evaluations of ZDT2.

    The laboratory has 6 variables, and at least 24 rows.
    """
    compileall.compile_dir(_ROOT / "jaxmoea", quiet=1)  # As pip has done for the peer.
    for name, code in PROGRAMS.items():
        with tempfile.TemporaryDirectory() as folder:
            if code is _LABORATORY:
                process(code * 3, folder, "")
            ours = functools.partial(process, code, folder, f"{folder}/programs")
            first = timed(ours)[0]
            times = least_in_turns({"ours": ours, "pymoo": lambda: run_python(f"{_PYMOO}theirs()", cores=2)})
        row = {"Program": name, "First, s": first, "Later, s": times["ours"], "pymoo, s": times["pymoo"]}
        yield row | {"First / pymoo": first / times["pymoo"], "Later / pymoo": times["ours"] / times["pymoo"]}


def again() -> dict[str, float]:
    """Return the times of `later_runs`."""
    names: dict[str, Callable[..., object]] = {}
    exec(f"{_PYMOO}{_OURS}ours(edited(0))", names)
    ours, edited, edits = names["ours"], names["edited"], itertools.count(1)
    first_edit = timed(lambda: ours(edited(next(edits))))[0]
    cases: dict[str, Callable[[], object]] = {
        "pymoo": names["theirs"],
        "after a later edit": lambda: ours(edited(next(edits))),
        "with nothing to compile": lambda: ours(edited(0)),
    }
    return {"after the first edit of the objective": first_edit} | least_in_turns(cases)


def later_runs() -> Iterator[Row]:
    """One more run of NSGA-II on ZDT2 in the same process, on two cores."""
    yield from _rows("Run", apart(again, cores=2))
