"""Tune a network for its error and its size, and stop most trainings after a few epochs. It needs scikit-learn."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neural_network import MLPClassifier

import jaxmoea as jm

N_EPOCHS = 27
pixels, digits = load_digits(return_X_y=True)
train_x, test_x, train_y, test_y = train_test_split(pixels / 16, digits, test_size=0.5, random_state=0)


def train(design):
    """Yield the values after each epoch. The error is the mean chance that the network gives to wrong digits."""
    network = MLPClassifier(
        [design["width"]] * design["depth"],
        alpha=design["decay"],
        batch_size=design["batch"],
        learning_rate_init=design["rate"],
        random_state=0,
    )
    for _ in range(N_EPOCHS):
        network.partial_fit(train_x, train_y, classes=range(10))
        right = network.predict_proba(test_x)[np.arange(len(test_y)), test_y]
        yield {"error": 1 - right.mean(), "weights": sum(own.size for own in network.coefs_)}


variables = {
    "width": jm.Integer(2, 64, log=True),
    "depth": jm.Integer(1, 3),
    "rate": jm.Real(1e-4, 0.3, log=True),
    "decay": jm.Real(1e-6, 1, log=True),
    "batch": jm.Integer(32, 512, log=True),
}
box = jm.BlackBox(train, variables=variables, objectives={"error": "min", "weights": "min"}, n_steps=N_EPOCHS)

if __name__ == "__main__":
    result = jm.minimize(box, key=0, max_evals=20)
    print(result)
    print("Trainings by their epochs:", result.evaluations.to_pandas().step.value_counts().to_dict())
