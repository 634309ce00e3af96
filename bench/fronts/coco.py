"""COCO's 55 bi-objective functions, scored by COCO's own observer."""

import contextlib
import csv
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.measures import geometric_mean
from bench.fronts.ours import our_run
from bench.fronts.outside import coco_suite, row_by_row
from bench.measuring import side_by_side
from bench.report import Row

_TPB = {5: 0.131, 10: 0.094}
"""The published medians of Tanabe's two-phase method TPB, by the number of variables."""
_INSTANCES = (2, 3)  # Some functions of instance 1 were tuned on.
_RECORDS = Path("out/coco-records.csv")
"""The least published gap, `best`, by `n_var`, `function` and `evaluations`. Those figures are not ours to ship."""
ODD = list(range(1, 56, 2))  # The even functions were tuned on.
_LEAST = 1e-6  # The observer's gap is below 0 where a run beats its reference front.


def observed_gaps(n_var: int, instance: int, max_evals: int, algorithm: Any, functions: Sequence[int]) -> list[float]:
    """Return the gap that the observer logs for each function."""
    import cocoex

    cocoex.log_level("warning")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        observer = cocoex.Observer("bbob-biobj", "result_folder: run")
        for seed, problem in enumerate(coco_suite(n_var, instance, ",".join(map(str, functions)))):
            problem.observe_with(observer)
            our_run(row_by_row(problem.id, problem, [-5] * n_var, [5] * n_var, 2), algorithm, max_evals, seed)
            problem.free()
        text = "".join(path.read_text() for path in Path().rglob("*.info"))
    found = dict(re.findall(rf"function = +(\d+),.*{instance}:{max_evals}\|([-+.e\d]+)", text))
    return [float(found[str(function)]) for function in functions]


def of_bayesian(case: tuple[int, int]) -> list[float]:
    """Return the gaps of all functions, after 20 evaluations a variable."""
    return observed_gaps(*case, 20 * case[0], jm.Bayesian(), range(1, 56))


def of_the_default(case: tuple[int, int, int, list[int]]) -> list[float]:
    """Return the gaps for so many variables, an instance, a budget and some functions."""
    return observed_gaps(*case[:3], None, case[3])


def coco() -> Iterator[Row]:
    """The median gap over COCO's 55 functions after 20 evaluations a variable, with one run on each instance."""
    for n_var, published in _TPB.items():
        found = [gap for gaps in side_by_side(of_bayesian, [(n_var, one) for one in _INSTANCES]) for gap in gaps]
        ours = float(np.median(found))
        yield {"Variables": n_var, "Bayesian": ours, "TPB": published, "Ratio": ours / published, "Worst": max(found)}


def records() -> Iterator[Row]:
    """The default's gap on COCO's 28 odd functions, and that gap over the least that any published entry reached."""
    published = csv.DictReader(_RECORDS.read_text().splitlines()) if _RECORDS.exists() else ()
    best = {(int(row["n_var"]), int(row["evaluations"]), int(row["function"])): float(row["best"]) for row in published}
    for n_var, budget in ((10, 1000), (10, 10_000), (10, 100_000), (5, 10_000), (20, 10_000)):
        instances = (1,) if budget > 10_000 else (1, 2, 3)
        cases = [(n_var, instance, budget, half) for instance in instances for half in (ODD[:14], ODD[14:])]
        found = np.reshape(list(side_by_side(of_the_default, cases)), (len(instances), -1))
        gaps = np.maximum(np.median(found, axis=0), _LEAST)
        row = {"Variables": n_var, "Evaluations": budget, "Instances": len(instances), "Gap": geometric_mean(gaps)}
        if best:
            over = gaps / [best[n_var, budget, function] for function in ODD]
            row |= {"Over the record": geometric_mean(over), "Ahead on": int(np.sum(over < 1))}
            row |= {"Worst": f"{over.max():.1f} (f{ODD[over.argmax()]})"}
        yield row
