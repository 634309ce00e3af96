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
    minimize(get_problem("zdt1"), NSGA2(), ("n_eval", 25_000))
"""
_OURS = """
import jaxmoea as jm
def edited(number):
    def objectives(x):
        g = 1 + (9 + number / 1000) * x[1:].mean()
        return x[0], g * (1 - (x[0] / g) ** 0.5)
    return jm.Problem(objectives, [0] * 30, 1)
def ours(problem):
    jm.minimize(problem, jm.NSGA2(), key=0, max_evals=25_000).front()
"""


def _rows(column: str, times: dict[str, float]) -> Iterator[Row]:
    peer = times.pop("pymoo")
    for name, seconds in times.items():
        yield {column: name, "Ours, s": seconds, "pymoo, s": peer, "Ours / pymoo": seconds / peer}


def first_run() -> Iterator[Row]:
    """A whole process that imports the library and makes one run, on two cores. pymoo runs NSGA-II on ZDT1."""
    compileall.compile_dir(_ROOT / "jaxmoea", quiet=1)  # As pip has done for the peer.
    process, edits = functools.partial(run_python, cores=2), itertools.count()
    example = (_ROOT / "README.md").read_text().partition("```python\n")[2].partition("\nruns = ")[0]
    with tempfile.TemporaryDirectory() as folder:
        keep = f"import jax; jax.config.update('jax_enable_compilation_cache', True); jm.keep_compiled({folder!r})"
        cases: dict[str, Callable[[], object]] = {
            "pymoo": lambda: process(f"{_PYMOO}theirs()"),
            "NSGA-II on ZDT1": lambda: process(f"{_OURS}ours(jm.problems.zdt1())"),
            "the same, with keep_compiled": lambda: process(f"{_OURS}{keep}; ours(jm.problems.zdt1())"),
            "and with an edited objective": lambda: process(f"{_OURS}{keep}; ours(edited({next(edits)}))"),
            "the README's first run, with the default": lambda: process(example),
        }
        yield from _rows("Process", least_in_turns(cases))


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
    """One more run of NSGA-II on ZDT1 in the same process, on two cores."""
    yield from _rows("Run", apart(again, cores=2))
