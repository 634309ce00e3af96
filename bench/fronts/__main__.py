"""Measure how good a front a budget buys, on problems that we did not write. Run it as `python -m bench.fronts`."""

from bench import report
from bench.fronts import (
    ablation,
    asynchronous,
    baseline,
    batches,
    cheap,
    coco,
    conditional,
    constrained,
    derivatives,
    descents,
    hundred,
    in_optuna,
    kinds,
    learnt,
    long_runs,
    many_variables,
    minibatches,
    moving,
    noise,
    policy,
    source_peers,
    sources,
    steering,
    suggestions,
    thousands,
    thresholds,
)

PARTS = (
    *(hundred.hundred, coco.coco, suggestions.suggestions, suggestions.growth, suggestions.crowded),
    *(thousands.thousand, thousands.ten_thousand, thousands.published),
    *(long_runs.default_sweeps, long_runs.default_scale),
    *(constrained.hard, constrained.other_suites, constrained.actuators, coco.records),
    *(noise.noise, noise.noise_peers, policy.policy),
    *(steering.within, conditional.conditional, steering.catalogue, steering.catalogue_cost, steering.widening),
    *(in_optuna.sampler, in_optuna.importances),
    *(ablation.parts, thresholds.budgets, thresholds.variables),
    *(kinds.kinds, kinds.portfolio, asynchronous.asynchronous, asynchronous.many_workers),
    *(batches.wide_coco, batches.wide_rivals, many_variables.many_variables, many_variables.strategy_cost),
    *(derivatives.derivatives, derivatives.controller, baseline.nsga2_fronts),
    *(descents.equalities, descents.gradient_steps, descents.network, descents.gradient_memory),
    *(moving.moving, learnt.learnt, learnt.learnt_valleys, minibatches.minibatches),
    *(cheap.source_ranks, sources.fidelities, sources.early_stops, sources.related),
    *(source_peers.momf, source_peers.stopped_network, source_peers.source_times),
)
PICTURES = {hundred.hundred: hundred.draw}

if __name__ == "__main__":
    report.main(__doc__, PARTS, PICTURES)
