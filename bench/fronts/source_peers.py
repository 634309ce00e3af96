"""Cheaper sources beside their rivals: BoTorch's MOMF on its own problems, and successive halving on a real network."""

import functools
import itertools
import json
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxmoea as jm
from bench.fronts.cheap import COARSE_COST
from bench.fronts.measures import KNOWN, describe_front, volume, write_known
from bench.fronts.sources import halving
from bench.measuring import apart, side_by_side, timed
from bench.report import Row

_BUDGET, _GAPS = 20, KNOWN / "momf.json"


def _values(name: str, u: np.ndarray, fidelity: Any) -> np.ndarray:
    """Return those of one of BoTorch's problems, to be minimised. It maximises them with `negate=True`."""
    import torch
    from botorch.test_functions import multi_objective_multi_fidelity as problems

    return getattr(problems, name)()(torch.tensor(np.column_stack([u, np.broadcast_to(fidelity, len(u))]))).numpy()


_N_VAR = {"MOMFBraninCurrin": 2, "MOMFPark": 4}


@functools.cache
def _best(name: str) -> dict[str, Any]:
    box = jm.BlackBox(lambda u: _values(name, u, 1.0), [0] * _N_VAR[name], 1, vectorized=True)
    return describe_front(jm.minimize(box, jm.NSGA2(500), key=0, max_evals=100_000, progress=False).front()[1])


def _gap(f: np.ndarray, best: dict[str, Any]) -> float:
    return 1 - volume(f, best["ideal"], best["nadir"]) / best["hypervolume"]


def _momf(name: str, seed: int) -> np.ndarray:
    """Return the designs that it evaluates at the true level. It chooses between the same two levels as we do."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.acquisition.multi_objective.multi_fidelity import MOMF
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf_mixed
    from botorch.utils.multi_objective.box_decompositions.non_dominated import FastNondominatedPartitioning
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def cost(x: torch.Tensor) -> torch.Tensor:
        return COARSE_COST + (1 - COARSE_COST) * x[..., -1:]

    def gains(x: torch.Tensor) -> torch.Tensor:
        return torch.tensor(np.column_stack([-_values(name, x[:, :-1].numpy(), x[:, -1].numpy()), x[:, -1]]))

    torch.manual_seed(seed)
    n_var, worst = _N_VAR[name], torch.tensor([0, 0, -0.1]).double()  # At 0 the coarse level could gain nothing.
    x, cube = torch.rand(2 * n_var + 4, n_var + 1).double(), torch.tensor([[0.0], [1.0]]).repeat(1, n_var + 1).double()
    x[:, -1] = torch.arange(len(x)) < 2
    y = gains(x)
    while cost(x).sum() <= _BUDGET - 1:
        model = SingleTaskGP(x, y)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        acquisition = MOMF(model, worst, FastNondominatedPartitioning(worst, y), cost_call=cost)
        new = optimize_acqf_mixed(acquisition, cube, 1, 4, [{n_var: 0.0}, {n_var: 1.0}], 128, {"maxiter": 30})[0]
        x, y = torch.cat([x, new]), torch.cat([y, gains(new)])
    return x[x[:, -1] == 1, :-1].numpy()


def _peer_gap(name: str, seed: int) -> float:
    """It is kept, since a run takes minutes."""
    if (label := f"{name}, seed {seed}") not in json.loads(_GAPS.read_text()):
        with warnings.catch_warnings(action="ignore"):
            found = _gap(_values(name, _momf(name, seed), 1.0), _best(name))
        write_known(_GAPS, json.loads(_GAPS.read_text()) | {label: round(found, 5)})
    return json.loads(_GAPS.read_text())[label]


def _beside_momf(name: str) -> Row:
    def ours(costs: Any) -> float:
        box = jm.BlackBox(
            lambda u, level: _values(name, u, level), [0] * _N_VAR[name], 1, vectorized=True, fidelities=costs
        )
        runs = jm.sweep(box, key=0, n_seeds=7, max_evals=_BUDGET, progress=False)
        return float(np.median([_gap(run.front()[1], _best(name)) for run in runs]))

    theirs = float(np.median([_peer_gap(name, seed) for seed in range(3)]))
    return {
        "Problem": name,
        "The default": ours({0.0: COARSE_COST, 1.0: 1}),
        "MOMF": theirs,
        "Ours, true level alone": ours({1.0: 1}),
    }


def momf() -> Iterator[Row]:
    """The median gap at a cost of 20, with the coarsest level at a twentieth: of 7 seeds for ours, and 3 for MOMF."""
    return side_by_side(_beside_momf, _N_VAR)


def _network_fronts(seed: int) -> dict[str, Any]:
    from examples.early_stopping import N_EPOCHS, box, train

    def at_step(x: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
        ends = (next(itertools.islice(train(design), step - 1, None)) for design in box.task.space.layout.each(x))
        return np.array([[own["error"], own["weights"]] for own in ends]), np.zeros((len(x), 0))

    space, options = box.task.space, {"key": seed, "max_evals": _BUDGET, "progress": False}
    drawn = space.decode(space.sample(np.random.default_rng(seed).random((_BUDGET * N_EPOCHS, space.n_var))))
    whole = jm.BlackBox(
        lambda x: at_step(x[None], N_EPOCHS)[0][0],
        box.lower,
        box.upper,
        integer=space.integer,
        log_scale=space.log_scale,
    )
    fronts = {
        "The default": jm.minimize(box, **options).front()[1],
        "Whole runs": jm.minimize(whole, **options).front()[1],
    }
    fronts["Halving"] = at_step(halving(at_step, np.asarray(drawn, float), _BUDGET), N_EPOCHS)[0]
    return {label: f.tolist() for label, f in fronts.items()}


def stopped_network() -> Iterator[Row]:
    """The network of `examples/early_stopping.py` at a cost of 20: median gaps of 8 seeds, to the front of all runs.

    Both objectives are scored by their logarithms.
    """
    import moocore

    runs = [{label: np.log(f) for label, f in own.items()} for own in side_by_side(_network_fronts, range(8))]
    best = describe_front(moocore.filter_dominated(np.vstack([f for own in runs for f in own.values()])))
    gaps = {label: float(np.median([_gap(own[label], best) for own in runs])) for label in runs[0]}
    for label, own in gaps.items():
        yield {"Search": label, "Gap": own, "Over that of whole runs": own / gaps["Whole runs"]}


def _seconds(case: tuple[int, int]) -> float:
    n_var, n_obj = case
    problem, ends = jm.problems.dtlz2(n_var=n_var, n_obj=n_obj), []
    old = jm.minimize(
        jm.BlackBox(lambda x: problem.evaluate(x[None])[0] + 0.1, [0] * n_var, 1, n_obj), key=1, max_evals=100
    )
    optimizer = jm.Optimizer(
        None, [0] * n_var, 1, n_obj, max_evals=50, fidelities={1: 1, 3: 3, 9: 9, 27: 27}, related=old
    )
    while len(x := (asked := timed(lambda: optimizer.ask(1)))[1]):
        f = problem.evaluate(np.clip(x + 0.1 / optimizer.pending_fidelities[0] - 0.1 / 27, 0, 1))
        ends.append(asked[0] + timed(functools.partial(optimizer.tell, x, f))[0])
    return float(np.quantile(ends[10:], 0.9))


def source_times() -> Iterator[Row]:
    """Seconds for a suggestion on one core, with three cheap levels and a related study. Nine in ten are quicker."""
    for case in (6, 2), (12, 3), (30, 4):
        yield {"Variables": case[0], "Objectives": case[1], "Seconds": apart(_seconds, case)}
