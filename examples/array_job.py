"""One run that the jobs of a cluster share. Each makes the same call, and they need only a common file system.

    sbatch --array=1-50 --wrap "python array_job.py"      # on a cluster with Slurm
    python array_job.py 4                                 # or as so many local processes

Jobs may start at any time, and be killed: the others take over their designs.
"""

import math
import os
import subprocess
import sys
import time

import jaxmoea as jm


def simulate(design):
    """A fin's mass and the heat that it sheds. It stands in for your simulator."""
    time.sleep(0.2)
    length, root = design["length"], math.sqrt(design["thickness"])
    return {"mass": 2700 * length * root**2, "heat": 5000 * root * math.tanh(0.5 * length / root), "job": os.getpid()}


variables = {"length": jm.Real(0.01, 0.2), "thickness": jm.Real(1e-4, 1e-2, log=True)}
problem = jm.BlackBox(simulate, variables=variables, objectives={"mass": "min", "heat": "max"}, name="fin")

if len(sys.argv) == 1:
    print(repr(jm.minimize(problem, key=0, max_evals=60, checkpoint="fins.npz")))
else:
    jobs = [subprocess.Popen([sys.executable, __file__]) for _ in range(int(sys.argv[1]))]
    if any([job.wait() for job in jobs]):
        sys.exit("A job has failed.")
    result = jm.load("fins.npz")
    print(f"{len(set(result.evaluations.outputs['job']))} jobs have made {result.n_evals} evaluations.\n{result}")
