"""Which variables matter, and what a design would give: a Gaussian process on a run's rows."""

import warnings
from typing import Any

import jax
import numpy as np

from jaxmoea.analysis.runs import Source, read_source
from jaxmoea.base.extras import need
from jaxmoea.base.pytree import replace
from jaxmoea.base.text import listed
from jaxmoea.blackbox.programs import off_the_card
from jaxmoea.compilation.programs import CHUNK, in_chunks, program
from jaxmoea.core.frames import as_frame
from jaxmoea.core.inputs import read_designs
from jaxmoea.core.rows import blank_rows
from jaxmoea.core.task import Task, flip
from jaxmoea.models.gp import GP, fit_gp
from jaxmoea.models.likelihood import kernel_by_products
from jaxmoea.pareto.penalties import unpenalized_rows
from jaxmoea.pareto.weights import thin
from jaxmoea.record.table import as_wholes
from jaxmoea.run.result import Result, limits_and_thresholds, names_of, rows_of
from jaxmoea.variables.declaring import box_space
from jaxmoea.variables.kind import Field
from jaxmoea.variables.layout import Layout
from jaxmoea.variables.numeric import SteppedField
from jaxmoea.variables.space import Space
from jaxmoea.variables.unbounded import WIDTH

_LEAST_ROWS, _MOST_FITTED, _MOST_SEEN, _N_FOLDS = 10, 256, 4096, 5
_N_POINTS = 2**16  # At so many points the model is asked for the importances.
_LEAST_ACCURACY, _GREATEST_DOUBT = 0.5, 0.5

_encode, _sample = program(Space.encode), program(Space.sample)


class Explanation:
    """What a model of a run's evaluations says.

    Attributes:
        importance: A frame with a row for each variable and a column for each objective. It has each variable's total
            Sobol index over the whole box, which includes its interactions, scaled so that a column sums to 1. An
            objective whose model cannot be trusted has NaN.
        accuracy: For each objective and each limited output, R² on rows that were left out of the fit: 1 is exact, and
            0 no better than a mean.
        doubt: For each of those, the share of its variance over the box that the model is unsure of. It is high if
            the rows lie in a small part of the box, whatever the accuracy there.
    """

    def __init__(self, task: Task, gp: GP, importance: Any, accuracy: Any, doubt: Any) -> None:
        self._task, self._gp = task, gp
        self.importance, self.accuracy, self.doubt = importance, accuracy, doubt

    def predict(self, designs: Any) -> tuple[Any, Any]:
        """Return two frames of objectives and limited outputs: the means, and their deviations without any noise.

        `designs` is a frame, whose index they keep, or has any other form that `evaluate` takes. A stepped variable may
        lie between its steps.
        """
        space = self._task.space
        x, labels = read_designs("designs", replace(self._task, space=_without_steps(space)), designs)
        with off_the_card():
            parts = in_chunks(self._gp.predict, _between_steps(space, x))
        index, pandas = None if as_frame(designs) is None else labels, need("pandas", "tables")
        mean, deviation = (pandas.DataFrame(part, index, self.accuracy.index) for part in parts)
        return mean, deviation

    @property
    def _warning(self) -> str:
        poor = self.importance.columns[self.importance.isna().all()]
        figures = (f"{name!r} (R² {self.accuracy[name]:.2f}, doubt {self.doubt[name]:.2f})" for name in poor)
        return (
            f"The model predicts {listed(figures)} too poorly to tell which variables matter. It needs more "
            "evaluations, spread over the whole box."
        ) * bool(len(poor))

    def __repr__(self) -> str:
        trust = need("pandas", "tables").DataFrame({"accuracy (R²)": self.accuracy, "doubt": self.doubt}).T
        return f"Importance\n{self.importance.round(2)}\n\n{trust.round(2)}\n{self._warning}".rstrip()


def _without_steps(space: Space) -> Space:
    """Return a space for reading designs, in which a stepped variable takes any number."""
    if (layout := space.variables) is None:
        return space
    fields = [Field(field.shape) if isinstance(field, SteppedField) else field for field in layout.fields]
    return replace(space, variables=Layout(layout.tree, fields, layout.conditions))


def _between_steps(space: Space, x: np.ndarray) -> np.ndarray:
    """Return the points of the cube at which designs lie, without rounding them to their steps."""
    shifts = np.zeros_like(x)
    for field, own in space.layout.parts():
        if isinstance(field, SteppedField):
            lower, upper, step = field.grid
            shifts[:, own] = (np.clip(x[:, own], lower, upper) - field.shown(x[:, own])) / (upper - lower + step)
    return in_chunks(lambda rows: _encode(space, rows), x) + shifts[:, space.coding.owners]


def _limited(result: Result) -> dict[str, int]:
    """Return the place of each limited output among the outputs."""
    limits = limits_and_thresholds(result)[0]
    outputs = () if limits is None else names_of(result).outputs
    return {name: j for j, name in enumerate(outputs) if np.isfinite(limits[j]).any()}


def _rows(source: Source, outputs: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct designs that have true values, and the means of their objectives and of these outputs."""
    result = source.result
    parts: Any = [result, result.history, result.archive] if result.evaluations is None else [result.evaluations]
    parts = [jax.device_get(part) for part in parts if part is not None and part.x.size]
    kept = [rows_of(part).take(part.mask & np.isfinite(part.violation)) for part in parts]
    rows = blank_rows(rows_of(result).widths, 0).map(lambda *own: np.concatenate(own), *kept)
    x, f = rows.x, np.hstack([rows.f, rows.outputs[:, outputs]])
    sound = unpenalized_rows(flip(rows.f, result.maximize)) & np.isfinite(f).all(axis=1)
    sound &= ~names_of(result).layout(x.shape[1]).dropped(x).any(axis=1)
    _, first, design, counts = np.unique(as_wholes(x[sound]), True, True, True)
    sums = np.column_stack([np.bincount(design, column, len(first)) for column in f[sound].T])
    return x[sound][first], sums / counts[:, None]


def _fit_and_test(u: np.ndarray, f: np.ndarray, rng: np.random.Generator) -> tuple[GP, np.ndarray]:
    """Return a model of well spread rows, and R² on the others; or by cross-validation, if those are few."""
    own = rng.permutation(thin(u, min(len(u), _MOST_FITTED), np.zeros(1)))
    size = max(2 ** (len(own) - 1).bit_length(), 32)  # So that few shapes are compiled.
    x, y, real = u[np.resize(own, size)], f[np.resize(own, size)], np.arange(size) < len(own)
    gp = fit_gp(x, y, real)
    if len(u) >= len(own) * (1 + 1 / _N_FOLDS):
        true, predicted = np.delete(f, own, axis=0), in_chunks(gp, np.delete(u, own, axis=0))
    else:
        folds, true, predicted = np.arange(size) % _N_FOLDS, y[real], np.zeros_like(y)
        for fold in range(_N_FOLDS):
            predicted[folds == fold] = in_chunks(fit_gp(x, y, real & (folds != fold)), x[folds == fold])
        predicted = predicted[real]
    with np.errstate(divide="ignore", invalid="ignore"):
        accuracy = 1 - np.mean((true - predicted) ** 2, axis=0) / true.var(axis=0)
    return gp, np.where(np.ptp(f, axis=0) > 0, accuracy, np.nan)


@program
def _means(space: Space, gp: GP, draws: jax.Array) -> jax.Array:
    """Return the model's means, in units of their scales, at designs that are drawn from uniform numbers."""
    cube = (space.sample(draws) - gp._origin[None]) / gp._unit[None]
    return jax.lax.map(lambda own: kernel_by_products(cube, gp._x, own.theta) @ own.weights, gp._posteriors).T


def _variables(space: Space) -> dict[str, np.ndarray]:
    """Return the columns of each variable. The entries of an array count apart, but not those of orders or shares."""
    layout, found = space.layout, dict[str, np.ndarray]()
    for name, (field, own) in zip(layout.names, layout.parts(), strict=True):
        columns = np.arange(own.start, own.stop)
        found |= {name: columns} if field.is_whole else {layout.columns[j]: j[None] for j in columns}
    return found


def _total_effects(space: Space, gp: GP, groups: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Return Jansen's (1999) estimates: the mean squared change when one variable alone is drawn anew."""
    n_base, owners = min(max(_N_POINTS // len(groups), 128), 4096), space.coding.owners
    first, second = rng.random((2, n_base, space.n_var))

    def means(draws: np.ndarray) -> np.ndarray:
        return in_chunks(lambda rows: _means(space, gp, rows), draws)

    base, n_together = means(first), max(CHUNK // n_base, 1)
    changed = (
        means(np.vstack([np.where(np.isin(owners, own), second, first) for own in groups[i : i + n_together]]))
        for i in range(0, len(groups), n_together)
    )
    return np.vstack([np.mean((own.reshape(-1, *base.shape) - base) ** 2, axis=1) for own in changed])


def _around(space: Space, x: np.ndarray) -> tuple[Space, np.ndarray]:
    """Return the space in which unbounded variables span the middle nine tenths of the designs, and the rows near it.

    The values of the far ones would drown all others.
    """
    low, high = np.percentile(codes := x[:, space.coding.owners], [5, 95], axis=0)
    if not (moves := space.unbounded & (high - low > 1e-4 * abs(high))).any():
        return space, np.arange(len(x))
    start = np.where(moves, (low + high) / 2, space.lower)
    ends = np.where(moves, start + (high - low) / WIDTH, space.upper)
    is_far = (moves & (abs(codes - start) > high - low)).any(axis=1)
    near = np.argsort(is_far, kind="stable")[: max(np.sum(~is_far), _LEAST_ROWS)]
    return box_space(start, ends, space.integer, space.log_scale, space.variables), near


def explained(source: Source) -> Explanation:
    """Return the explanation of a run. Raise `ValueError` if it has too little to go by."""
    if source.space is None:
        raise ValueError("This result does not hold its problem's bounds. Call jm.explain(problem, result).")
    pandas, rng, limited = need("pandas", "tables"), np.random.default_rng(0), _limited(source.result)
    x, f = _rows(source, [*limited.values()])
    if len(x) < _LEAST_ROWS:
        raise ValueError(
            f"An explanation needs {_LEAST_ROWS} distinct designs with values, but there are {len(x)}. Run longer."
        )
    space, near = _around(source.space, x)
    names, seen = names_of(source.result), rng.permutation(near)[:_MOST_SEEN]
    n_obj = len(source.result.maximize)
    space, groups = replace(space, n_obj=n_obj, n_thresholds=0), _variables(source.space)
    with off_the_card():
        gp, accuracy = _fit_and_test(in_chunks(lambda rows: _encode(space, rows), x[seen]), f[seen], rng)
        effects = _total_effects(space, gp, [*groups.values()], rng)
        mean, deviation = map(np.asarray, gp.predict(_sample(space, rng.random((CHUNK, space.n_var)))))
    unsure = np.mean(deviation**2, axis=0)
    doubt, labels = unsure / (unsure + mean.var(axis=0)), [*names.of_objectives(n_obj), *limited]
    totals = np.where((accuracy >= _LEAST_ACCURACY) & (doubt <= _GREATEST_DOUBT), effects.sum(axis=0), np.nan)
    task = Task(space, source.result.maximize, 0, 0, 0.0, objectives=names.objectives)
    importance = pandas.DataFrame(effects / totals, [*groups], labels).iloc[:, :n_obj]
    return Explanation(task, gp, importance, pandas.Series(accuracy, labels), pandas.Series(doubt, labels))


def explain(source: Any, result: Any = None) -> Explanation:
    """Fit a model to a run's evaluations, and return which variables matter, with predictions. Nothing is evaluated.

    It warns, and gives no importances, for an objective whose `accuracy` is below 0.5, or whose `doubt` is above.

    Args:
        source: A `Result`, an `Optimizer`, or the path of a checkpoint; or a problem.
        result: The result, if `source` is its problem. Of a JAX problem's, only the members, the history and the
            archive are known.
    """
    explanation = explained(read_source(source if result is None else (source, result)))
    if explanation._warning:
        warnings.warn(explanation._warning, stacklevel=2)
    return explanation
