"""Share money among eight made-up assets: the most return for the least risk."""

import jax.numpy as jnp
import numpy as np

import jaxmoea as jm

RETURNS = np.array([0.02, 0.03, 0.045, 0.05, 0.065, 0.07, 0.09, 0.11])
DEVIATIONS = np.array([0.03, 0.06, 0.09, 0.14, 0.15, 0.2, 0.22, 0.35])
MARKET = np.array([-0.2, 0.1, 0.5, 0.7, 0.6, 0.3, 0.8, 0.5])  # Each asset's correlation with the market.
COVARIANCE = np.outer(DEVIATIONS, DEVIATIONS) * (np.outer(MARKET, MARKET) + np.diag(1 - MARKET**2))


def outcome(design):
    shares = design["shares"]
    return {"risk": jnp.sqrt(shares @ COVARIANCE @ shares), "return": shares @ RETURNS}


problem = jm.Problem(outcome, variables={"shares": jm.Simplex(8)}, objectives={"risk": "min", "return": "max"})

if __name__ == "__main__":
    result = jm.minimize(problem, key=0, max_evals=5000)
    print(result)
    design, (risk, gain) = jm.choose(result, reference={"risk": 0.08, "return": 0.06})
    print(f"For a return of {gain:.1%} at a risk of {risk:.1%}, hold", design["shares"].round(2))
