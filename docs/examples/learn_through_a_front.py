"""Learn a model's parameter from decisions that were made with it.

    python docs/examples/learn_through_a_front.py

A plant splits a demand among four generators, trading cost against emissions. We see five of its plans, each
for a cap on emissions, but not two of the fuel prices. Gradient descent through the front recovers them.
"""

import jax
import jax.numpy as jnp

from jaxmoo import smooth

EMISSIONS = jnp.array([1.0, 0.7, 0.4, 0.1])
IS_UNKNOWN = jnp.array([0, 1, 1, 0])
CAPS = jnp.linspace(1.7, 2.2, 5)
TRUE_PRICES = jnp.array([1.0, 1.3, 1.8, 2.1])


def plan(prices, cap):
    """The cheapest outputs within the cap: a direction of zero makes the second reference a hard limit."""
    return smooth.efficient_point(
        lambda outputs: (prices @ outputs + 0.5 * outputs @ outputs, EMISSIONS @ outputs),
        lower=jnp.zeros(4),
        upper=2.0,
        reference=[0.0, cap],
        direction=[1, 0],
        equalities=lambda outputs: outputs.sum() - 3,
    )


@jax.jit
@jax.value_and_grad
def misfit(prices, seen):
    plans = jax.vmap(lambda cap: plan(prices, cap))(CAPS)
    return ((plans.x - seen) ** 2).sum(axis=1).mean()


seen = jax.vmap(lambda cap: plan(TRUE_PRICES, cap).x)(CAPS)
prices = jnp.array([1.0, 1.0, 1.0, 2.1])
for _ in range(60):
    error, slope = misfit(prices, seen)
    prices -= 0.4 * slope * IS_UNKNOWN
print(f"Learnt prices: {prices.round(2)}, with a misfit of {error:.1e}")
