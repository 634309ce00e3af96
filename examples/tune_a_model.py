"""Tune a scikit-learn classifier of handwritten digits in 60 evaluations: few errors against a small model."""

import functools
import warnings

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import jaxmoea as jm

warnings.simplefilter("ignore", ConvergenceWarning)  # A model that does not converge just scores badly.
images, digits = load_digits(return_X_y=True)  # It comes with scikit-learn.
train, test, train_digits, test_digits = train_test_split(images / 16, digits, test_size=0.5, random_state=0)


def score(design):
    """Return the share of wrong answers, and the logarithm of how many numbers the model stores."""
    settings = {name: value for name, value in design.items() if value is not None}  # The others are idle.
    pca = PCA(settings.pop("components"), svd_solver="covariance_eigh")
    model = make_pipeline(pca, MODELS[settings.pop("model")](**settings)).fit(train, train_digits)
    kept = model[-1].n_support_.sum() if design["model"] == "svm" else len(train)
    stored = kept * design["components"] + pca.components_.size
    return {"error": 1 - model.score(test, test_digits), "log size": np.log10(stored), "examples kept": kept}


MODELS = {"svm": functools.partial(SVC, max_iter=100_000), "neighbours": KNeighborsClassifier}
variables = {
    "components": jm.Integer(2, 40),
    "model": jm.Choice(list(MODELS)),
    "n_neighbors": jm.Integer(1, 30, log=True, when={"model": ["neighbours"]}),
    "C": jm.Real(1e-2, 1e2, log=True, when={"model": ["svm"]}),
    "kernel": jm.Choice(["linear", "poly", "rbf", "sigmoid"], when={"model": ["svm"]}),
    "gamma": jm.Real(1e-3, 3, log=True, when={"kernel": ["poly", "rbf", "sigmoid"]}),
    "degree": jm.Integer(2, 5, when={"kernel": ["poly"]}),
}
problem = jm.BlackBox(score, variables=variables, objectives={"error": "min", "log size": "min"})

if __name__ == "__main__":
    result = jm.minimize(problem, key=0, max_evals=60)
    print(result)
    design, values = jm.choose(result)
    print("The knee:", design)
