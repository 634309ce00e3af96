"""The outcome of `compare`: values, tests and tables."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np

from jaxmoea.analysis import statistics
from jaxmoea.analysis.foreign import as_sweep
from jaxmoea.analysis.scoring import N_DIRECTIONS, Wish, is_estimated, make_yardstick, metric_name, scores
from jaxmoea.analysis.statistics import Comparison, Ranking
from jaxmoea.base import checks, tables
from jaxmoea.base.extras import need
from jaxmoea.base.tables import Cell, Table
from jaxmoea.run.result import Result
from jaxmoea.run.status import Status
from jaxmoea.storage import disk, snapshot

Summary = Literal["mean", "median"]
_LISTED = ("igd", "igd_plus", "gd", "additive_epsilon", "hypervolume")


class Study:
    """Runs of several algorithms on several problems. A notebook shows it as its IGD table.

    A `metric` is the name of a function in `jm.indicators` that scores one set: "igd", "igd_plus", "gd",
    "additive_epsilon", "hypervolume", "hypervolume_difference", "hypervolume_ratio", "front_distance", "diversity" or
    "delineation". The `baseline` is the first algorithm unless another is named. From seven objectives on,
    hypervolumes are estimated, to about 0.2%.

    Attributes:
        results: The sweeps, as `results[problem][algorithm]`, with NumPy arrays.
        yardsticks: For each problem, the reference `front`, the `ref_point`, and the front's `source`.
    """

    def __init__(self, results: dict[str, dict[str, Result]], wishes: dict[str, Wish], normalize: bool) -> None:
        self.results, self._wishes, self._normalize = results, wishes, normalize
        self.yardsticks = {label: make_yardstick(wishes[label], [*row.values()]) for label, row in results.items()}
        self._algorithms = list(next(iter(results.values())))
        self._scores: dict[tuple[str, str, str], np.ndarray] = {}

    def add(self, label: str, results: Mapping[str, Any]) -> "Study":
        """Return a new study that also has the runs of another library, as a last algorithm.

        A pooled reference set is made anew, with their points. The new runs have no history.

        Args:
            label: Their algorithm's label.
            results: For each problem, a list with each run's feasible objectives `(points, n_obj)`, in your units and
                signs. A run that found nothing feasible is None, or empty.
        """
        if not isinstance(label, str) or label in self._algorithms:
            raise ValueError(f"label must be a text that is none of {self._algorithms}, but got {label!r}.")
        if not isinstance(results, Mapping) or results.keys() != self.results.keys():
            given = list(results) if isinstance(results, Mapping) else type(results).__name__
            raise ValueError(f"results must be a dict with the labels {list(self.results)}, but got {given}.")
        more = {
            problem: row | {label: as_sweep(f"results[{problem!r}]", results[problem], row[self._algorithms[0]])}
            for problem, row in self.results.items()
        }
        return Study(more, self._wishes, self._normalize)

    def feasible(self) -> dict[str, dict[str, np.ndarray]]:
        """Return whether each run has a feasible point, as `feasible[problem][algorithm]`."""
        return {p: {name: runs.front_mask.any(axis=1) for name, runs in row.items()} for p, row in self.results.items()}

    def values(self, metric: str = "igd") -> dict[str, dict[str, np.ndarray]]:
        """Return one number per seed, as `values[problem][algorithm]`."""
        for problem, row in self.results.items():
            for name, runs in row.items():
                if (entry := (metric, problem, name)) not in self._scores:
                    self._scores[entry] = scores(metric, runs, self.yardsticks[problem], self._normalize)
        return {p: {name: self._scores[metric, p, name].copy() for name in row} for p, row in self.results.items()}

    def curves(self, problem: str, metric: str = "igd") -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """Return, for each algorithm, the evaluations and the metric at each snapshot, both `(seeds, snapshots)`."""
        checks.choice("problem", problem, list(self.results))
        curves = {
            name: (runs.history.n_evals, scores(metric, runs.history, self.yardsticks[problem], self._normalize))
            for name, runs in self.results[problem].items()
            if runs.history is not None
        }
        if not curves:
            raise ValueError("This study has no history. Call compare with history=20, or as many as you want.")
        return curves

    def _lower_is_better(self, metric: str) -> dict[str, dict[str, np.ndarray]]:
        """Return the values for ranking, in which a run with nothing feasible is behind every other."""
        sign, feasible = -1 if metric == "hypervolume" else 1, self.feasible()
        return {
            p: {name: np.where(feasible[p][name], sign * v, np.inf) for name, v in row.items()}
            for p, row in self.values(metric).items()
        }

    def _baseline(self, baseline: str | None) -> str:
        checks.choice("baseline", baseline, [None, *self._algorithms])
        return self._algorithms[0] if baseline is None else baseline

    def wilcoxon(
        self, metric: str = "igd", *, baseline: str | None = None, alpha: float = 0.05
    ) -> dict[str, dict[str, Comparison]]:
        """Test each algorithm against the baseline on each problem, by the rank-sum test with Holm's correction.

        Each entry has `p_value`; `adjusted`, over the algorithms of that problem; `effect`, the chance that a run beats
        one of the baseline; and `mark`, which is "+", "-" or "~".
        """
        checks.number("alpha", alpha, 0, 1)
        base = self._baseline(baseline)
        return {p: statistics.against_baseline(row, base, alpha) for p, row in self._lower_is_better(metric).items()}

    def kruskal(self, metric: str = "igd") -> dict[str, float]:
        """Return, for each problem, the Kruskal-Wallis p-value for a difference among all algorithms."""
        return {problem: statistics.kruskal(row) for problem, row in self._lower_is_better(metric).items()}

    def friedman(self, metric: str = "igd") -> Ranking:
        """Return `ranks`, each algorithm's mean rank over the problems by medians, and Friedman's `p_value`."""
        return statistics.friedman(self._lower_is_better(metric))

    def _table(self, metric: str, summary: Summary = "mean", baseline: str | None = None, alpha: float = 0.05) -> Table:
        checks.choice("summary", summary, ("mean", "median"))
        marks, base = self.wilcoxon(metric, baseline=baseline, alpha=alpha), self._baseline(baseline)
        rows: list[list[str | Cell]] = [["Problem", *self._algorithms]]
        feasible = self.feasible()
        for problem, row in self.values(metric).items():
            figures = {name: _summarized(sample, summary) for name, sample in row.items()}
            if not all(flags.all() for flags in feasible[problem].values()):
                for name, flags in feasible[problem].items():
                    figures[name] = figures[name][0], f"{figures[name][1]}, {flags.sum()}/{len(flags)} feasible"
            rivals = [center for name, (center, _) in figures.items() if feasible[problem][name].any()]
            best = (max if metric == "hypervolume" else min)(rivals, default=None)
            cells = (
                Cell(text, center == best and np.isfinite(center), "" if name == base else marks[problem][name].mark)
                for name, (center, text) in figures.items()
            )
            rows.append([problem, *cells])
        counts = sorted({len(runs) for row in self.results.values() for runs in row.values()})
        n_seeds = f"{counts[0]}" + f" to {counts[-1]}" * (len(counts) > 1)
        shown = "mean (standard deviation)" if summary == "mean" else "median [quartiles]"
        note = f"{metric_name(metric)}: {shown} of {n_seeds} runs."
        if len(self._algorithms) > 1:
            given = {name: [row[name].mark for row in marks.values()] for name in self._algorithms if name != base}
            totals = {name: "/".join(str(own.count(sign)) for sign in "+-~") for name, own in given.items()}
            rows.append([Cell("", mark="+/-/~"), *(Cell(totals.get(name, "")) for name in self._algorithms)])
            note += (
                f" Marks: better than, worse than or similar to {base} (rank-sum test, Holm's correction, {alpha:g})."
            )
        if not all(flags.all() for row in feasible.values() for flags in row.values()):
            note += " Runs with no feasible point rank last."
        if pooled := [problem for problem, yardstick in self.yardsticks.items() if yardstick.source == "pooled"]:
            note += f" The true front of {', '.join(pooled)} is unknown, so the pooled front of all runs stands in."
        if many := [problem for problem, own in self.yardsticks.items() if is_estimated(metric, len(own.ref_point))]:
            note += f" On {', '.join(many)}, hypervolume is an estimate from {N_DIRECTIONS:,} fixed directions."
        return Table(rows, note + " Objectives are scaled to the reference set's ranges." * self._normalize)

    def to_markdown(
        self, metric: str = "igd", *, summary: Summary = "mean", baseline: str | None = None, alpha: float = 0.05
    ) -> str:
        """Return a table as the papers print it: the best of each row in bold, significance marks, and their totals.

        `summary` is "mean", with the standard deviation, or "median", with the quartiles.
        """
        return tables.markdown(self._table(metric, summary, baseline, alpha))

    def to_latex(
        self, metric: str = "igd", *, summary: Summary = "mean", baseline: str | None = None, alpha: float = 0.05
    ) -> str:
        """Return the table of `to_markdown` in LaTeX, with a caption. In your own float, only its `tabular` is set."""
        return tables.latex(self._table(metric, summary, baseline, alpha))

    def _rows(self, metric: str | None, options: dict[str, Any]) -> Iterator[list[Any]]:
        if metric is not None:
            yield from self._table(metric, **options).rendered(str, "%s *")
            return
        if options:
            raise TypeError(f"{', '.join(options)} belongs to a summary table, so name its metric too.")
        values = [self.values(name) for name in _LISTED]
        yield ["problem", "algorithm", "seed", *_LISTED, "n_evals", "n_failed", "status", "reference", "feasible"]
        for problem, row in self.results.items():
            for name, runs in row.items():
                for seed in range(len(runs)):
                    figures = (float(table[problem][name][seed]) for table in values)
                    counts = int(runs.n_evals[seed]), int(runs.n_failed[seed]), Status(runs.status[seed]).name
                    is_feasible = bool(runs.front_mask[seed].any())
                    yield [problem, name, seed, *figures, *counts, self.yardsticks[problem].source, is_feasible]

    def to_csv(self, path: snapshot.PathLike, metric: str | None = None, **options: Any) -> None:
        """Write one line per run, with the usual metrics; or, for a `metric`, the table of `to_markdown`.

        There, a star marks the best. A label that a spreadsheet would run as a formula gets a leading apostrophe.
        """
        text, target = tables.comma_separated(self._rows(metric, options)), snapshot.as_path("path", path)
        with disk.replacing(target) as file:
            file.write(text.encode())

    def to_pandas(self, metric: str | None = None, **options: Any) -> Any:
        """Return the rows of `to_csv` as a `pandas.DataFrame`."""
        pandas = need("pandas", "tables")
        header, *rows = self._rows(metric, options)
        return pandas.DataFrame(rows, columns=header)

    def _repr_html_(self) -> str:
        return tables.web_page(self._table("igd"))

    def __repr__(self) -> str:
        return self.to_markdown("igd")


def _summarized(sample: np.ndarray, summary: Summary) -> tuple[float, str]:
    """Return a sample's centre and its text. A run with no feasible point has an infinite distance, and shows so."""
    if summary == "mean":
        deviation = np.std(sample, ddof=1) if len(sample) > 1 and np.isfinite(sample).all() else np.nan
        return float(sample.mean()), f"{sample.mean():.3e} ({deviation:.1e})".removesuffix(" (nan)")
    low, median, high = statistics.quartiles(sample)
    return float(median), f"{median:.3e} [{low:.2e}, {high:.2e}]"
