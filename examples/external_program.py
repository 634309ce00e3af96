"""Optimise an external program, four calls at a time. Kill this script and start it again: it goes on from there."""

import subprocess
import sys

import jaxmoea as jm

# Stands in for your simulator: it takes a fin's length and thickness, and prints its mass and the heat that it sheds.
SIMULATOR = """
import math, sys
length, thickness = map(float, sys.argv[1:])
if length > 400 * thickness:
    sys.exit("the mesh is too thin")
print(2700 * length * thickness, 5000 * math.sqrt(thickness) * math.tanh(0.5 * length / math.sqrt(thickness)))
"""


def simulate(x):
    """An error raises, which counts as a failed evaluation."""
    command = [sys.executable, "-S", "-c", SIMULATOR, *map(str, x)]
    return [float(word) for word in subprocess.run(command, capture_output=True, check=True).stdout.split()]


options = {"maximize": [False, True], "log_scale": [False, True], "name": "fin"}
problem = jm.BlackBox(simulate, [0.01, 1e-4], [0.2, 1e-2], workers=4, timeout=60, **options)
result = jm.minimize(problem, jm.FastPGA(pop_size=40), key=0, max_evals=120, checkpoint="fin.npz")

journal = jm.load_evaluations("fin.npz")
print(result, f"\nThe journal holds {len(journal.x)} evaluations. The knee is (mass, heat) = {jm.choose(result)[1]}")
