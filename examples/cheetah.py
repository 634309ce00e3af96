"""Teach Gymnasium's half cheetah to run, for every trade-off between speed and effort.

It needs `pip install mujoco-mjx gymnasium matplotlib`. Each round is one call of the simulator, for the whole batch.
"""

import argparse
from importlib.resources import files

import jax
import jax.numpy as jnp
import mujoco
import numpy as np
from mujoco import mjx

import jaxmoea as jm

N_STEPS = 200  # Of 0.01 s.

body = mujoco.MjModel.from_xml_path(str(files("gymnasium") / "envs/mujoco/assets/half_cheetah.xml"))
body.opt.integrator, body.opt.iterations, body.opt.ls_iterations = mujoco.mjtIntegrator.mjINT_EULER, 2, 4
model = mjx.put_model(body)


def episode(weights):
    """Start from rest, under a linear policy. Return the mean speed in m/s, and the mean squared action."""

    def step(state, _):
        senses = jnp.concatenate([state.qpos[1:], state.qvel / 10, jnp.ones(1)])
        action = jnp.tanh(senses @ weights)
        return mjx.step(model, state.replace(ctrl=action)), jnp.mean(action**2)

    end, efforts = jax.lax.scan(step, mjx.make_data(model), length=N_STEPS)
    return end.qpos[0] / end.time, efforts.mean()


weights = jm.Unbounded(np.zeros((body.nq + body.nv, body.nu)), 1.0)
problem = jm.Problem(episode, variables=weights, objectives={"speed": "max", "effort": "min"})
WORST = {"speed": 0.0, "effort": 1.0}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batch-size", type=int, default=128, help="a GPU takes thousands")
    parser.add_argument("--rounds", type=int, default=50)
    size, rounds = vars(parser.parse_args()).values()

    result = jm.minimize(problem, key=0, max_evals=rounds * size, batch_size=size)
    print(result)
    print(f"The hypervolume is {result.hypervolume(WORST):.2f}.")
    jm.plot.front(result).figure.savefig("cheetah.png", dpi=110)
