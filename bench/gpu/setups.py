"""Algorithms and places by name, so that a case can be sent to another process."""

import contextlib
import importlib
import os
import resource
from collections.abc import Callable
from typing import Any

import jax

import jaxmoea as jm
from jaxmoea.compilation.placement import forms_for

REHEARSAL = "JAXMOEA_REHEARSAL"
"""The environment variable that makes a CPU stand in for the card."""

ALGORITHMS: dict[str, Callable[[int], Any]] = {
    "NSGA-II": jm.NSGA2,
    "NSGA-III": jm.NSGA3,
    "RVEA": jm.RVEA,
    "GDE3": jm.GDE3,
    "RM-MEDA": jm.RMMEDA,
    "MOEA/D, batched": lambda size: jm.MOEAD(size, batch_size=size),
    "CPS": lambda size: jm.with_cps(jm.RMMEDA(size)),
    "PFVO": lambda size: jm.with_pfvo(jm.RMMEDA(size)),
    "Adaptive": jm.Adaptive,
    "SPEA2": jm.SPEA2,
    "AM-MEDA": jm.AMMEDA,
    "FastPGA": jm.FastPGA,
    "SMS-EMOA": jm.SMSEMOA,
    "MOEA/D": jm.MOEAD,
    "MOEA/D-MO": jm.MOEADMO,
    "MAEA-gD": jm.MAEAGD,
    "MAEA-gD/RD": jm.MAEAGDRD,
    "Bayesian": lambda size: jm.Bayesian(size, batch_size=2),
    "Surrogate": lambda size: jm.with_surrogate(jm.NSGA2(size)),
    "Gradients": lambda size: jm.with_gradients(jm.NSGA2(size)),
    "FrontES": lambda size: jm.FrontES(size, batch_size=2 * size),
    "Default": lambda size: None,
}
FOR_LARGE_POPULATIONS = list(ALGORITHMS)[:9]
PROBLEMS: dict[str, Callable[[], Any]] = {
    "ZDT1": jm.problems.zdt1,
    "ZDT1, 6 variables": lambda: jm.problems.zdt1(n_var=6),
    "ZDT1, 10,000 variables": lambda: jm.problems.zdt1(n_var=10_000),
    "Half cheetah": lambda: importlib.import_module("examples.cheetah").problem,
    "MW2": jm.problems.mw2,
    "ZZJ1": jm.problems.zzj1,
    "DTLZ1, 500 variables": lambda: jm.problems.dtlz1(n_var=500),
    "DTLZ2, 4 variables": lambda: jm.problems.dtlz2(n_var=4),
}


def is_rehearsal() -> bool:
    """Return whether the card is a CPU that runs a GPU's forms."""
    return REHEARSAL in os.environ


def host_peak_gib() -> float:
    """Return the peak resident memory of a case. On Linux it starts at the parent's, which holds no arrays."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def on(place: str) -> contextlib.AbstractContextManager[Any]:
    """Return the context in which work goes to the "card" or the "CPU"."""
    if place == "card" and is_rehearsal():
        return forms_for("gpu")
    return jax.default_device(jax.devices("gpu" if place == "card" else "cpu")[0])
