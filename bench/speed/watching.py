"""What a callback costs, and the size and the opening time of a large report."""

import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxmoea as jm
from bench.measuring import apart, best_time, least_in_turns, timed
from bench.report import Row


def _zdt1(x: np.ndarray) -> list[float]:
    g = 1 + 9 * x[1:].mean()
    return [x[0], g - (x[0] * g) ** 0.5]


def _box(n_var: int) -> jm.BlackBox:
    return jm.BlackBox(_zdt1, [0] * n_var, 1)


def with_and_without() -> list[Row]:
    """Return the rows of `callbacks`."""
    problem, rows = jm.problems.zdt1(), []
    for label, run_fn in {
        "NSGA2, 25,000 evaluations": functools.partial(jm.minimize, problem, jm.NSGA2(), max_evals=25_000),
        "The same for 32 seeds": functools.partial(jm.sweep, problem, jm.NSGA2(), n_seeds=32, max_evals=25_000),
        "The default, 10,000": functools.partial(jm.minimize, problem, max_evals=10_000),
        "A black box, NSGA2, 10,000": functools.partial(jm.minimize, _box(30), jm.NSGA2(), max_evals=10_000),
        "A black box, the default, 100": functools.partial(jm.minimize, _box(6), max_evals=100),
    }.items():
        cases = {
            name: functools.partial(run_fn, key=0, callback=fn)
            for name, fn in (("Without", None), ("With", lambda result: None))
        }
        times = least_in_turns(cases)
        rows.append(
            {"Run": label, "Without, ms": 1000 * times["Without"], "With one, times": times["With"] / times["Without"]}
        )
    return rows


def callbacks() -> Iterator[Row]:
    """ZDT1 on one core, with a callback that does nothing, as often as it is called by default: the least of 5 runs."""
    yield from apart(with_and_without)


def large_reports() -> Iterator[Row]:
    """A black box's 100,000 evaluations. Opening ends when Chromium, with no GPU, has drawn the front and the table."""
    from tests.report.browser import chromium, opened

    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        for n_var in (10, 30):
            result, path = jm.minimize(_box(n_var), jm.NSGA2(), key=0, max_evals=100_000), Path(folder, "report.html")
            seconds = timed(functools.partial(jm.report, result, path))[0]

            def open_it(path: Path = path) -> None:
                with opened(browser, path) as page:
                    page.wait_for_selector("body[data-ready]")

            yield {
                "Variables": n_var,
                "MB": path.stat().st_size / 1e6,
                "Writing, s": seconds,
                "Opening, s": best_time(open_it),
            }
