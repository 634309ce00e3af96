"""Tuning scikit-learn models over a space in which most settings belong to one kind of model."""

import warnings
from collections.abc import Iterator
from typing import Any

import moocore
import numpy as np

import jaxmoea as jm
from bench.fronts.measures import mean_row, volume
from bench.measuring import side_by_side
from bench.report import Row

_BUDGET, _SEEDS = 60, range(10)
_OPTIONS = {"model": ["svm", "tree", "logistic", "neighbours"], "kernel": ["linear", "poly", "rbf", "sigmoid"]}
_RANGES = {
    **{"components": (1, 13), "C": (1e-2, 1e2), "gamma": (1e-3, 3.0), "degree": (2, 5), "max_depth": (1, 12)},
    **{"min_samples_leaf": (1, 30), "strength": (1e-3, 1e2), "n_neighbors": (1, 30)},
}
_WHEN = {
    **{"kernel": {"model": ["svm"]}, "C": {"model": ["svm"]}, "gamma": {"kernel": ["poly", "rbf", "sigmoid"]}},
    **{"degree": {"kernel": ["poly"]}, "max_depth": {"model": ["tree"]}, "min_samples_leaf": {"model": ["tree"]}},
    **{"strength": {"model": ["logistic"]}, "n_neighbors": {"model": ["neighbours"]}},
}


def _scorer(data: str) -> Any:
    """Return the function from a design to its error, and the logarithm of the count of numbers that it stores."""
    from sklearn import datasets, decomposition, linear_model, model_selection, neighbors, preprocessing, svm, tree

    x, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    x = decomposition.PCA(13, svd_solver="full").fit_transform(preprocessing.scale(x))
    train, test, train_y, test_y = model_selection.train_test_split(
        x, y, train_size=min(len(x) // 2, 400), random_state=0
    )

    def score(d: dict[str, Any]) -> list[float]:
        n = d["components"]
        if d["model"] == "svm":
            model = svm.SVC(
                C=d["C"], kernel=d["kernel"], gamma=d.get("gamma") or 1, degree=d.get("degree") or 1, max_iter=10_000
            )
        elif d["model"] == "tree":
            model = tree.DecisionTreeClassifier(
                max_depth=d["max_depth"], min_samples_leaf=d["min_samples_leaf"], random_state=0
            )
        elif d["model"] == "logistic":
            model = linear_model.LogisticRegression(C=1 / d["strength"], max_iter=50)
        else:
            model = neighbors.KNeighborsClassifier(d["n_neighbors"])
        with warnings.catch_warnings(action="ignore"):
            model.fit(train[:, :n], train_y)
        parts = (getattr(model, name, None) for name in ("support_vectors_", "coef_"))
        kept = (
            3 * model.tree_.node_count
            if d["model"] == "tree"
            else next((v.size for v in parts if v is not None), len(train) * n)
        )
        return [1 - model.score(test[:, :n], test_y), np.log10(kept + 10 * n)]

    return score


def _ours(score: Any, seed: int, whens: dict[str, Any]) -> np.ndarray:
    variables: dict[str, Any] = {name: jm.Choice(own, when=whens.get(name)) for name, own in _OPTIONS.items()}
    for name, (lower, upper) in _RANGES.items():
        variables[name] = (jm.Integer if isinstance(lower, int) else jm.Real)(
            lower, upper, log=True, when=whens.get(name)
        )
    return jm.minimize(
        jm.BlackBox(score, variables=variables), key=seed, max_evals=_BUDGET, progress=False
    ).evaluations.f


def _tpe(score: Any, seed: int) -> np.ndarray:
    import optuna

    def objective(trial: Any) -> list[float]:
        design: dict[str, Any] = {}
        for name in (*_OPTIONS, *_RANGES):
            if all(design.get(parent) in options for parent, options in _WHEN.get(name, {}).items()):
                if name in _OPTIONS:
                    design[name] = trial.suggest_categorical(name, _OPTIONS[name])
                else:
                    suggest_fn = trial.suggest_int if isinstance(_RANGES[name][0], int) else trial.suggest_float
                    design[name] = suggest_fn(name, *_RANGES[name], log=True)
        return score(design)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(objective, _BUDGET)
    return np.array([trial.values for trial in study.trials])


_DATA = "digits", "breast_cancer", "wine"
_CONTENDERS = {
    "With when=": lambda score, seed: _ours(score, seed, _WHEN),
    "A flat space": lambda score, seed: _ours(score, seed, {}),
    "Optuna TPE": _tpe,
}


def runs_of(contender: str) -> list[Any]:
    """Return all values that a contender finds, by data set and seed."""
    return [[_CONTENDERS[contender](score, seed).tolist() for seed in _SEEDS] for score in map(_scorer, _DATA)]


def conditional() -> Iterator[Row]:
    """The mean gap of 10 seeds to the front of all runs together, after 60 evaluations: error against size."""
    rows = []
    for data, *each in zip(_DATA, *side_by_side(runs_of, _CONTENDERS), strict=True):
        front = moocore.filter_dominated(np.vstack([f for runs in each for f in runs]))
        corners = front.min(axis=0), front.max(axis=0)
        gaps = [1 - np.mean([volume(np.array(f), *corners) for f in runs]) / volume(front, *corners) for runs in each]
        rows.append({"Problem": data} | dict(zip(_CONTENDERS, map(float, gaps), strict=True)))
    yield from rows
    yield mean_row(rows)
