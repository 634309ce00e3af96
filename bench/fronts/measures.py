"""The gap of a set of points, and the evaluations that a rival needs to reach a gap."""

import functools
import json
from pathlib import Path
from typing import Any

import moocore
import numpy as np

KNOWN = Path(__file__).parent / "known"
LEAST_GAP = 1e-5
"""The best known fronts are good to about this, so smaller gaps tie."""


def volume(f: np.ndarray, ideal: Any, nadir: Any) -> float:
    """Return the hypervolume of the finite rows, scaled so that ideal is 0 and nadir 1, with the reference at 1.1."""
    f = (f[np.isfinite(f).all(axis=1)] - ideal) / (np.array(nadir) - ideal)
    f, reference = f[(f < 1.1).all(axis=1)], np.full(f.shape[1], 1.1)
    return moocore.hypervolume(moocore.filter_dominated(f), reference) if len(f) else 0.0


def describe_front(f: np.ndarray) -> dict[str, Any]:
    """Return what is stored of a best known front."""
    ideal, nadir = f.min(axis=0), f.max(axis=0)
    return {"ideal": ideal.tolist(), "nadir": nadir.tolist(), "hypervolume": volume(f, ideal, nadir)}


@functools.cache
def best_known() -> dict[str, dict[str, Any]]:
    """Return the stored descriptions, by problem."""
    return json.loads((KNOWN / "fronts.json").read_text())


def write_known(path: Path, by_problem: dict[str, Any]) -> None:
    """Store JSON with one problem to a line."""
    lines = (f"{json.dumps(name)}: {json.dumps(by_problem[name])}" for name in sorted(by_problem))
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def gap(name: str, f: np.ndarray) -> float:
    """Return 1 - hypervolume / best known."""
    known = best_known()[name]
    return 1 - volume(f, known["ideal"], known["nadir"]) / known["hypervolume"]


def gaps(name: str, values: np.ndarray, marks: Any) -> list[float]:
    """Return the gap of all that a run had evaluated at each of the rising `marks`."""
    front, done, found = values[:0], 0, []
    for mark in marks:
        front, done = np.vstack([front, values[done:mark]]), mark
        front = front[np.isfinite(front).all(axis=1)]
        front = moocore.filter_dominated(front) if len(front) else front
        found.append(gap(name, front))
    return found


def median_gaps(runs: Any) -> Any:
    """Return the median over the first axis."""
    return np.maximum(np.median(runs, axis=0), LEAST_GAP).tolist()


def evaluations_to_reach(wanted: float, marks: Any, curve: Any) -> float:
    """Return where a falling curve of gaps first reaches `wanted`, or its last mark if it never does."""
    after = next((i for i, value in enumerate(curve) if value <= wanted), None)
    if after is None or after == 0:
        return float(marks[-1 if after is None else 0])
    high, low, level = np.log(np.maximum([curve[after - 1], curve[after], wanted], 1e-9))
    return float(marks[after - 1] * (marks[after] / marks[after - 1]) ** ((high - level) / max(high - low, 1e-12)))


def geometric_mean(values: Any) -> float:
    """Return the geometric mean."""
    return float(np.exp(np.mean(np.log(list(values)))))


def mean_row(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the last row of a table by problem: the geometric mean of each column of measurements."""
    numbers = [column for column, value in rows[0].items() if isinstance(value, float)]
    return {"Problem": "Geometric mean", **{column: geometric_mean(row[column] for row in rows) for column in numbers}}
