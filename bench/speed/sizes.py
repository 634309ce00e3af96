"""Sizes past the limits, and time and memory at ten times the usual size."""

import io
import resource
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import jaxmoea as jm
from bench.measuring import apart, peak_gib, status_kib, timed
from bench.report import Row

_IMPOSSIBLE = (
    *("jm.Permutation(10**9)", "jm.Real(0, 1, shape=10**9)", "jm.Choice(range(10**9))"),
    *("jm.Choice(range(1000), shape=10**6)", "jm.BlackBox(print, [0], 1, 10**9)", "jm.problems.zdt1(10**9)"),
)
_USUAL = {"variables": 100, "items of an order": 100, "options": 100, "objectives": 3, "constraints": 30, "rows": 2000}


def time_refusal(code: str) -> Row:
    """Run code that must be refused, with 256 MiB more address space than the process has."""
    resource.setrlimit(resource.RLIMIT_AS, (1024 * status_kib("VmSize") + 2**28,) * 2)
    errors: list[str] = []

    def attempt() -> None:
        try:
            eval(code)
        except ValueError as error:
            errors.append(str(error).partition(". ")[0])

    return {"Input": f"`{code}`", "ms": 1e3 * timed(attempt)[0], "Error": errors[0]}


def refusals() -> Iterator[Row]:
    """Impossible sizes, under a cap on memory."""
    for code in _IMPOSSIBLE:
        yield apart(time_refusal, code)


def _round_trip(what: str, size: int) -> Callable[[], Any]:
    n = {"variables": 3, "items of an order": 3, "options": 3, "objectives": 2, "constraints": 0, "rows": 200}
    n[what] = size
    variables = {f"v{j}": jm.Real(0, 1) for j in range(n["variables"])}
    variables["order"] = jm.Permutation(n["items of an order"])
    variables["part"] = jm.Choice([f"part {j}" for j in range(n["options"])])
    sizes = {"n_obj": n["objectives"], "n_constraints": n["constraints"], "max_evals": n["rows"]}

    def run() -> None:
        optimizer = jm.Optimizer(jm.NSGA2(), variables=variables, **sizes)
        optimizer.ask(n["rows"])
        sheet = optimizer.to_pandas()
        blank = sheet.select_dtypes("float").columns[sheet.select_dtypes("float").isna().all()]
        sheet[blank] = np.random.default_rng(0).random((len(sheet), len(blank)))
        optimizer.tell(pd.read_csv(io.StringIO(sheet.to_csv(index=False))))
        assert optimizer.result().n_evals == n["rows"]

    return run


def time_round_trip(what: str, size: int) -> list[float]:
    """Return the seconds of a first and a second round, and the MiB that they add."""
    run, before = _round_trip(what, size), peak_gib()
    return [timed(run)[0], timed(run)[0], 1024 * (peak_gib() - before)]


def tenfold() -> Iterator[Row]:
    """An `Optimizer` with NSGA-II asks, is told a CSV file and gives its result: at a size, and at ten times it."""
    for what, size in _USUAL.items():
        usual, large = (apart(time_round_trip, what, n) for n in (size, 10 * size))
        row: Row = {"Size": f"{size:,} {what}"}
        for name, small, big in zip(("With compilation, s", "Again, s", "MiB"), usual, large, strict=True):
            row |= {name: small, f"{name.partition(',')[0]}, tenfold over it": big / small}
        yield row
