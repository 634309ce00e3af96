"""Test problems with known fronts."""

from jaxmoea.problems.ammeda import ammeda_f1, ammeda_f2, ammeda_f3, ammeda_f4, ammeda_f5, ammeda_f6, fon
from jaxmoea.problems.benchmark import Benchmark
from jaxmoea.problems.dtlz import dtlz1, dtlz2, dtlz3, dtlz4, dtlz5, dtlz6, dtlz7
from jaxmoea.problems.lz import lz1, lz2, lz3, lz4, lz5, lz6, lz7, lz8, lz9
from jaxmoea.problems.wfg import wfg1, wfg2, wfg3, wfg4, wfg5, wfg6, wfg7, wfg8, wfg9
from jaxmoea.problems.zdt import zdt1, zdt2, zdt3, zdt4, zdt6
from jaxmoea.problems.zzj import zzj1, zzj2, zzj3, zzj4, zzj5, zzj6, zzj7, zzj8, zzj9, zzj10

__all__ = [
    "Benchmark",
    "ammeda_f1",
    "ammeda_f2",
    "ammeda_f3",
    "ammeda_f4",
    "ammeda_f5",
    "ammeda_f6",
    "dtlz1",
    "dtlz2",
    "dtlz3",
    "dtlz4",
    "dtlz5",
    "dtlz6",
    "dtlz7",
    "fon",
    "lz1",
    "lz2",
    "lz3",
    "lz4",
    "lz5",
    "lz6",
    "lz7",
    "lz8",
    "lz9",
    "wfg1",
    "wfg2",
    "wfg3",
    "wfg4",
    "wfg5",
    "wfg6",
    "wfg7",
    "wfg8",
    "wfg9",
    "zdt1",
    "zdt2",
    "zdt3",
    "zdt4",
    "zdt6",
    "zzj1",
    "zzj2",
    "zzj3",
    "zzj4",
    "zzj5",
    "zzj6",
    "zzj7",
    "zzj8",
    "zzj9",
    "zzj10",
]
