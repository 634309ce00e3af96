"""Multi-objective optimisation in JAX: whole runs compile, and many seeds run as one computation.

The public API is the names below, and those in the `__all__` of the modules among them. All else may change.
"""

from jaxmoea import indicators, integrations, models, operators, pareto, plot, problems, stop
from jaxmoea.algorithms.adaptive.algorithm import Adaptive
from jaxmoea.algorithms.adaptive.surrogate import with_surrogate
from jaxmoea.algorithms.ammeda import AMMEDA
from jaxmoea.algorithms.bayesian.algorithm import Bayesian
from jaxmoea.algorithms.cps import with_cps
from jaxmoea.algorithms.fastpga import FastPGA
from jaxmoea.algorithms.gde3 import GDE3
from jaxmoea.algorithms.gradients.algorithm import with_gradients
from jaxmoea.algorithms.maeagd import MAEAGD, MAEAGDRD
from jaxmoea.algorithms.moead import MOEAD
from jaxmoea.algorithms.moeadmo import MOEADMO
from jaxmoea.algorithms.nsga2 import NSGA2
from jaxmoea.algorithms.nsga3 import NSGA3
from jaxmoea.algorithms.pfvo import with_pfvo
from jaxmoea.algorithms.resampling.algorithm import with_resampling
from jaxmoea.algorithms.rmmeda import RMMEDA
from jaxmoea.algorithms.rvea import RVEA
from jaxmoea.algorithms.smsemoa import SMSEMOA
from jaxmoea.algorithms.spea2 import SPEA2
from jaxmoea.algorithms.strategy.algorithm import FrontES
from jaxmoea.analysis.choice import choose
from jaxmoea.analysis.comparison import compare
from jaxmoea.analysis.estimate import estimate_front
from jaxmoea.analysis.explanation import Explanation, explain
from jaxmoea.analysis.inverse import fit_inverse
from jaxmoea.analysis.learning.training import learn_front
from jaxmoea.analysis.reevaluation import reevaluate
from jaxmoea.analysis.refinement import refine
from jaxmoea.analysis.study import Study
from jaxmoea.api import default_algorithm, minimize, sweep
from jaxmoea.base.pytree import frozen
from jaxmoea.blackbox.box import BlackBox
from jaxmoea.blackbox.optimizer import Optimizer
from jaxmoea.compilation.kept import keep_compiled
from jaxmoea.compiled.devices import use_all_cores
from jaxmoea.compiled.search import Search
from jaxmoea.core.algorithm import Algorithm
from jaxmoea.core.population import Population
from jaxmoea.core.problem import Problem
from jaxmoea.core.wrapper import Wrapper
from jaxmoea.models.fronts import Inverse, LearntFront
from jaxmoea.report.page import report
from jaxmoea.run.evaluations import Evaluations
from jaxmoea.run.initial import Evaluated
from jaxmoea.run.result import History, Result, Solutions
from jaxmoea.run.status import Status
from jaxmoea.storage.records import load_evaluations
from jaxmoea.storage.saving import load, save
from jaxmoea.variables.choices import Choice, Ordered
from jaxmoea.variables.numeric import Binary, Integer, Real
from jaxmoea.variables.permutations import Permutation
from jaxmoea.variables.shares import Simplex
from jaxmoea.variables.space import Space
from jaxmoea.variables.unbounded import Unbounded

__version__ = "0.2.0"

__all__ = [
    "AMMEDA",
    "GDE3",
    "MAEAGD",
    "MAEAGDRD",
    "MOEAD",
    "MOEADMO",
    "NSGA2",
    "NSGA3",
    "RMMEDA",
    "RVEA",
    "SMSEMOA",
    "SPEA2",
    "Adaptive",
    "Algorithm",
    "Bayesian",
    "Binary",
    "BlackBox",
    "Choice",
    "Evaluated",
    "Evaluations",
    "Explanation",
    "FastPGA",
    "FrontES",
    "History",
    "Integer",
    "Inverse",
    "LearntFront",
    "Optimizer",
    "Ordered",
    "Permutation",
    "Population",
    "Problem",
    "Real",
    "Result",
    "Search",
    "Simplex",
    "Solutions",
    "Space",
    "Status",
    "Study",
    "Unbounded",
    "Wrapper",
    "choose",
    "compare",
    "default_algorithm",
    "estimate_front",
    "explain",
    "fit_inverse",
    "frozen",
    "indicators",
    "integrations",
    "keep_compiled",
    "learn_front",
    "load",
    "load_evaluations",
    "minimize",
    "models",
    "operators",
    "pareto",
    "plot",
    "problems",
    "reevaluate",
    "refine",
    "report",
    "save",
    "stop",
    "sweep",
    "use_all_cores",
    "with_cps",
    "with_gradients",
    "with_pfvo",
    "with_resampling",
    "with_surrogate",
]
