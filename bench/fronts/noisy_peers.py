"""Outside problems with noise added, and what Optuna's GP and BoTorch return on them."""

import json
import warnings

import moocore
import numpy as np

from bench.fronts.measures import KNOWN, best_known, gap, write_known
from bench.fronts.outside import Outside, outside
from bench.fronts.rivals import optuna_sampler

BUDGET, LEVEL = 100, 0.1
_GAPS = KNOWN / "noisy_peers.json"


def ranges(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the ideal point of a problem's best known front, and its ranges."""
    known = best_known()[name]
    return np.array(known["ideal"]), np.subtract(known["nadir"], known["ideal"])


def with_noise(name: str, level: float, seed: int, n_repeats: int = 1) -> Outside:
    """Return the problem with Gaussian noise, as a share of the front's ranges, on the mean of so many repeats."""
    own, rng, deviation = outside(name), np.random.default_rng(seed), level * ranges(name)[1] / n_repeats**0.5

    def fn(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        f, g = own.fn(x)
        return f + deviation * rng.normal(size=f.shape), g

    return own._replace(fn=fn)


def _optuna_gp(problem: Outside, seed: int) -> np.ndarray:
    """Return the designs of the study's best trials."""
    designs: list[np.ndarray] = []
    watched = problem._replace(fn=lambda x: (designs.append(x), problem.fn(x))[1])
    values = optuna_sampler(watched, BUDGET, seed, "GPSampler").values
    return np.vstack(designs)[moocore.is_nondominated(values)]


def _botorch(problem: Outside, seed: int) -> np.ndarray:
    """Return the designs whose posterior means no other beats. It is given the reference point that scores it."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    (ideal, span), n_var = ranges(problem.name), problem.n_var
    cube = torch.stack([torch.zeros(n_var), torch.ones(n_var)]).double()

    def designs(u: torch.Tensor) -> np.ndarray:
        return problem.lower + u.numpy() * (problem.upper - problem.lower)

    def gains(u: torch.Tensor) -> torch.Tensor:
        return torch.tensor((ideal - problem.fn(designs(u))[0]) / span)

    u = torch.quasirandom.SobolEngine(n_var, scramble=True, seed=seed).draw(2 * (n_var + 1), dtype=torch.float64)
    y = gains(u)
    while True:
        model = SingleTaskGP(u, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        if len(u) == BUDGET:
            return designs(u)[moocore.is_nondominated(-model.posterior(u).mean.detach().numpy())]
        acquisition = qLogNoisyExpectedHypervolumeImprovement(model, [-1.1] * problem.n_obj, u, prune_baseline=True)
        new = optimize_acqf(acquisition, cube, q=1, num_restarts=10, raw_samples=256)[0]
        u, y = torch.cat([u, new]), torch.cat([y, gains(new)])


PEERS = {"Optuna GP": _optuna_gp, "qLogNEHVI": _botorch}


def peer_gap(peer: str, name: str, seed: int) -> float:
    """Return the true gap of the designs that a peer returns. It is kept, since a run takes minutes."""
    label = f"{peer}, {name}, seed {seed}"
    if label not in json.loads(_GAPS.read_text()):
        with warnings.catch_warnings(action="ignore"):
            found = gap(name, outside(name).fn(PEERS[peer](with_noise(name, LEVEL, seed), seed))[0])
        write_known(_GAPS, json.loads(_GAPS.read_text()) | {label: round(found, 5)})
    return json.loads(_GAPS.read_text())[label]
