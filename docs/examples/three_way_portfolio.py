"""Return, risk and carbon: what does a cleaner portfolio cost?

    python docs/examples/three_way_portfolio.py

The market is made up: 40 assets that share three sources of risk. No asset may exceed a fifth of the money.
"""

import numpy as np

from jaxmoo import smooth

random = np.random.default_rng(1)
exposures = random.normal(0.06, 0.06, (40, 3))
covariance = exposures @ exposures.T + np.diag(random.uniform(0.1, 0.25, 40) ** 2)
returns = 0.02 + 0.2 * exposures.sum(axis=1) + random.normal(0, 0.01, 40)
carbon = random.lognormal(4, 0.7, 40)  # tonnes a year per million invested


def criteria(shares):
    return returns @ shares, shares @ covariance @ shares, carbon @ shares


front = smooth.minimize(
    criteria,
    lower=np.zeros(40),
    upper=0.2,
    equalities=lambda shares: shares.sum() - 1,
    maximize=[True, False, False],
).named(criteria=["return", "variance", "carbon"])

chosen = front.choose()
weights = front.weights[(front.f == chosen.f).all(axis=1)][0]
print(front.message)
print(f"Chosen: {chosen.f[0]:.1%} return, {chosen.f[1] ** 0.5:.1%} volatility, {chosen.f[2]:.0f} t of carbon")
print(f"At the same risk, a tonne less costs {weights[2] / weights[0]:.3%} of return.")
