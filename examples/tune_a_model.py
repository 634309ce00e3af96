"""Tune a scikit-learn classifier of handwritten digits in 60 evaluations: few errors against a small model."""

import warnings

import numpy as np
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.svm import SVC

import jaxmoea as jm

warnings.simplefilter("ignore", ConvergenceWarning)  # A model that does not converge just scores badly.
images, digits = load_digits(return_X_y=True)  # It comes with scikit-learn.
train, test, train_digits, test_digits = train_test_split(images / 16, digits, test_size=0.5, random_state=0)


def score(design):
    """Return the share of wrong answers, and the logarithm of how many numbers the model stores."""
    machine = SVC(kernel=design["kernel"], C=design["C"], gamma=design["gamma"], max_iter=100_000)
    model = make_pipeline(PCA(design["components"], svd_solver="covariance_eigh"), machine).fit(train, train_digits)
    stored = machine.support_vectors_.size + model[0].components_.size
    return {"error": 1 - model.score(test, test_digits), "log size": np.log10(stored)}


variables = {
    "kernel": jm.Choice(["linear", "poly", "rbf", "sigmoid"]),
    "components": jm.Integer(2, 40),
    "C": jm.Real(1e-2, 1e2, log=True),
    "gamma": jm.Real(1e-3, 3, log=True),
}
problem = jm.BlackBox(score, variables=variables, objectives={"error": "min", "log size": "min"})

if __name__ == "__main__":
    result = jm.minimize(problem, key=0, max_evals=60)
    print(result)
    design, values = jm.choose(result)
    print("The knee:", design)
