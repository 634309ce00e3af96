"""COCO's 55 bi-objective functions, scored by COCO's own observer."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxmoea as jm
from bench.fronts.ours import our_run
from bench.fronts.outside import coco_suite, row_by_row
from bench.measuring import side_by_side
from bench.report import Row

_TPB = {5: 0.131, 10: 0.094}
"""The published medians of Tanabe's two-phase method TPB, by the number of variables."""
_INSTANCES = (2, 3)  # Some functions of instance 1 were tuned on.


def observed_gaps(case: tuple[int, int]) -> list[float]:
    """Return the gap that the observer logs for each function, after 20 evaluations a variable."""
    import cocoex

    n_var, instance = case
    cocoex.log_level("warning")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        observer = cocoex.Observer("bbob-biobj", "result_folder: run")
        for seed, problem in enumerate(coco_suite(n_var, instance)):
            problem.observe_with(observer)
            our_run(row_by_row(problem.id, problem, [-5] * n_var, [5] * n_var, 2), jm.Bayesian(), 20 * n_var, seed)
            problem.free()
        text = "".join(path.read_text() for path in Path().rglob("*.info"))
    found = [float(value) for value in re.findall(rf"{instance}:{20 * n_var}\|([-+.e\d]+)", text)]
    if len(found) != 55:
        raise RuntimeError(f"The observer logged {len(found)} functions, not 55.")
    return found


def coco() -> Iterator[Row]:
    """The median gap over COCO's 55 functions after 20 evaluations a variable, with one run on each instance."""
    for n_var, published in _TPB.items():
        found = [gap for gaps in side_by_side(observed_gaps, [(n_var, one) for one in _INSTANCES]) for gap in gaps]
        ours = float(np.median(found))
        yield {"Variables": n_var, "Bayesian": ours, "TPB": published, "Ratio": ours / published, "Worst": max(found)}
