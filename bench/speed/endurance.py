"""The memory of a process that runs one new problem after another."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxmoea as jm
from bench.measuring import side_by_side, status_kib
from bench.report import Row

_CASES = {"problems": 300, "cells of one study": 150}
_ALGORITHMS = {"NSGA2": jm.NSGA2(8), "GDE3": jm.GDE3(8), "FastPGA": jm.FastPGA(8, n_offspring=4)}


def _problem(number: int) -> jm.Problem:
    return jm.Problem(lambda x: (x[0], (1 + x[1]) * (1 - x[0]) ** (1 + number / 100)), [0, 0], 1, name=str(number))


def _reading() -> tuple[int, int]:
    """Return the memory maps and the resident MiB. Only Linux tells them so."""
    return len(Path("/proc/self/maps").read_text().splitlines()), status_kib("VmRSS") // 1024


def readings(case: str) -> list[tuple[int, int]]:
    """Return a reading after each run."""
    found: list[tuple[int, int]] = []
    if case == "problems":
        for number in range(_CASES[case]):
            jm.minimize(_problem(number), jm.NSGA2(8), key=0, max_evals=40, progress=False)
            found.append(_reading())
        return found

    def watched(*args: Any) -> Any:
        result = run(*args)
        found.append(_reading())
        return result

    from jaxmoea.analysis import comparison

    run, comparison.run = comparison.run, watched
    problems = {str(number): _problem(number) for number in range(_CASES[case] // len(_ALGORITHMS))}
    jm.compare(problems, _ALGORITHMS, key=0, n_seeds=2, max_evals=40, progress=False).to_markdown()
    return [*found[:-1], _reading()]


def endurance() -> Iterator[Row]:
    """Memory maps / resident MiB of one process, after so many runs that each compile anew."""
    for case, found in zip(_CASES, side_by_side(readings, _CASES), strict=True):
        cells = {str(n): "{:,} / {:,}".format(*found[n - 1]) if n <= len(found) else "" for n in (1, 50, 100, 150, 300)}
        yield {"Runs": f"{len(found)} {case}", **cells}
