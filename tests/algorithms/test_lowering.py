"""What can be checked for accelerators without one."""

import re

import jax
import pytest

import jaxmoea as jm
from jaxmoea.base.jaxprs import equations
from jaxmoea.compilation.placement import forms_for
from tests.support import ALGORITHMS, EVERY_KIND, steered

PROBLEM = jm.problems.dtlz2()
LIMITED = jm.problems.mw1()
KINDS = jm.Problem(lambda design: (design["wall"], design["route"][0] * design["mix"][0]), variables=EVERY_KIND)
STEERED = steered(stochastic=True)
CASES = {host.__name__: host(12) for host in ALGORITHMS} | {
    "wrapped": jm.with_cps(jm.with_pfvo(jm.NSGA2(12))),
    "batched": jm.Bayesian(batch_size=3),
    "default": jm.default_algorithm(KINDS, 1000),
    "long": jm.default_algorithm(PROBLEM, 100_000),
    "constrained": jm.default_algorithm(LIMITED, 20_000),
    "wide": jm.default_algorithm(PROBLEM, 1000, 100),
    "panel": jm.with_resampling(jm.FrontES(12, 16)),
    "gradients": jm.with_gradients(jm.NSGA2(12)),
    "noisy": jm.default_algorithm(STEERED, 5000),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_whole_sweep_lowers_for_accelerators(name):
    def run(key):
        problem = {"default": KINDS, "constrained": LIMITED, "noisy": STEERED, "panel": STEERED}.get(name, PROBLEM)
        return jm.sweep(problem, CASES[name], key=key, n_seeds=2, max_evals=100).f

    def slope(key):
        def total(a):
            limits = {"constraints": lambda x: a - x[0], "equalities": lambda x: x[1:3] ** 2 - a}
            problem = jm.Problem(lambda x: x[:2], [0] * 4, 1 + a, **limits)
            return jm.sweep(problem, CASES[name], key=key, n_seeds=2, max_evals=100).f.sum()

        return jax.grad(total)(0.5)

    program = jax.jit(slope if name == "gradients" else run)
    text = jax.export.export(program, platforms=["cuda", "rocm", "tpu"])(jax.random.PRNGKey(0)).mlir_module()
    assert "stablehlo.while" in text and not re.search(r"custom_call @\w*callback|[<x]f64>", text)
    with forms_for("gpu"):  # The host would wait at a branch, and a scatter adds floats in any order.
        steps = list(equations(program.trace(jax.random.PRNGKey(0)).jaxpr.jaxpr))
    branches = (step for step in steps if step.primitive.name == "cond")
    assert all(step.params.get("branches_platforms") for step in branches)  # Those are settled before it compiles.
    sums = (step for step in steps if step.primitive.name == "scatter-add" and step.outvars[0].aval.dtype.kind == "f")
    assert all(step.params["unique_indices"] for step in sums)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
    assert products or name not in ("RMMEDA", "AMMEDA", "MAEAGDRD", "Bayesian", "wrapped", "default")
