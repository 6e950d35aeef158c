"""Smooth problems with known fronts, as arguments of `smooth.minimize`."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import scipy.optimize

from benchmarks import held_out


def zdt(number: int, n: int = 30) -> dict:
    def criteria(x):
        height = 1 + 9 * x[1:].mean()
        ratio = x[0] / height
        wave = ratio * jnp.sin(10 * jnp.pi * x[0])
        return x[0], height * (1 - {1: jnp.sqrt(ratio), 2: ratio**2, 3: jnp.sqrt(ratio) + wave}[number])

    return {"f": criteria, "lower": np.zeros(n), "upper": 1}


def zdt_front(number: int) -> np.ndarray:
    t = np.linspace(0, 1, 20_001) ** 2
    second = 1 - {1: t**0.5, 2: t**2, 3: t**0.5 + t * np.sin(10 * np.pi * t)}[number]
    return moocore.filter_dominated(np.c_[t, second])


def dtlz2(m: int = 3, n: int = 12) -> dict:
    def criteria(x):
        angles, one = jnp.pi / 2 * x[: m - 1], jnp.ones(1)
        sphere = jnp.r_[one, jnp.cumprod(jnp.cos(angles))] * jnp.r_[jnp.sin(angles), one]
        return (1 + ((x[m - 1 :] - 0.5) ** 2).sum()) * sphere

    return {"f": criteria, "lower": np.zeros(n), "upper": 1}


def constrained(values, lower, upper) -> dict:
    return {
        "f": lambda x: values(x)[:2],
        "lower": lower,
        "upper": upper,
        "constraints": lambda x: values(x)[2:],
    }


def truss() -> dict:
    names = runpy.run_path(str(Path(__file__).parent.parent / "docs/examples/truss.py"))
    return {"f": names["criteria"]} | {name: names[name] for name in ("lower", "upper", "constraints")}


def portfolio(folder: Path, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean returns, their covariance, and the published frontier as rising (return, variance)."""
    returns, risk, frontier = (
        np.loadtxt(folder / f"port{number}.{part}.csv", delimiter=",")
        for part in ("return", "risk", "frontier")
    )
    correlation, (i, j) = np.eye(len(returns)), risk[:, :2].T.astype(int) - 1
    correlation[i, j] = correlation[j, i] = risk[:, 2]
    return returns[:, 0], correlation * np.outer(*[returns[:, 1]] * 2), frontier[frontier[:, 0].argsort()]


def markowitz(means: np.ndarray, covariance: np.ndarray) -> dict:
    return {
        "f": lambda x, means, covariance: (means @ x, x @ covariance @ x),
        "lower": np.zeros(len(means)),
        "upper": 1,
        "args": (means, covariance),
        "equalities": lambda x, *_: x.sum() - 1,
        "maximize": [True, False],
    }


STANDARD = {
    "zdt1": zdt(1),
    "zdt2": zdt(2),
    "zdt3": zdt(3),
    "dtlz2": dtlz2(),
    "truss": truss(),
    "welded_beam": constrained(held_out.welded_beam, [0.125, 0.1, 0.1, 0.125], [5, 10, 10, 5]),
    "osy": constrained(held_out.osy, [0, 0, 1, 0, 1, 0], [10, 10, 5, 6, 5, 10]),
    "tnk": constrained(held_out.tnk, [0, 0], [np.pi, np.pi]),
}


def true_front(name: str) -> np.ndarray:
    """Many of its points, from its formula, or else from SLSQP on a sweep of limits."""
    if name.startswith("zdt"):
        return zdt_front(int(name[3]))
    if name == "dtlz2":
        lattice = np.array([(i, j, 13 - i - j) for i in range(14) for j in range(14 - i)])
        return lattice / np.linalg.norm(lattice, axis=1, keepdims=True)
    problem = STANDARD[name]
    x = {"osy": _osy_set, "tnk": _tnk_set}.get(name, lambda: _swept(problem))()
    f, g = (np.stack(jax.jit(jax.vmap(lambda x, p=p: [*problem[p](x)]))(x), 1) for p in ("f", "constraints"))
    return moocore.filter_dominated(f[(g <= 1e-4).all(axis=1)])


def _osy_set() -> np.ndarray:
    """Its five straight pieces."""
    pieces = [
        ([5, 1, 1, 0, 5, 0], [5, 1, 5, 0, 5, 0]),
        ([5, 1, 1, 0, 1, 0], [5, 1, 5, 0, 1, 0]),
        ([4.056, 2.056 / 3, 1, 0, 1, 0], [5, 1, 1, 0, 1, 0]),
        ([0, 2, 1, 0, 1, 0], [0, 2, 3.732, 0, 1, 0]),
        ([0, 2, 1, 0, 1, 0], [1, 1, 1, 0, 1, 0]),
    ]
    return np.concatenate([np.linspace(*piece, 2000) for piece in pieces])


def _tnk_set() -> np.ndarray:
    angles = np.linspace(0, np.pi / 2, 20_000)
    return np.sqrt(1 + 0.1 * np.cos(16 * angles))[:, None] * np.c_[np.sin(angles), np.cos(angles)]


def _swept(problem: dict) -> np.ndarray:
    """In logarithms, where the truss and the welded beam are well scaled."""
    bounds = np.log([problem["lower"], problem["upper"]])
    sizes = 1 + abs(np.array(problem["constraints"](np.exp(bounds.mean(axis=0)))))
    rows = jax.jit(
        lambda u: jnp.r_[
            jnp.log(jnp.array(problem["f"](jnp.exp(u)))),
            jnp.array(problem["constraints"](jnp.exp(u))) / sizes,
        ]
    )

    def least(which: int, most: float, start: np.ndarray) -> np.ndarray:
        limits = {
            "type": "ineq",
            "fun": lambda u: np.r_[most, np.zeros(len(sizes))] - np.delete(np.array(rows(u)), which),
        }
        options = {"method": "SLSQP", "bounds": bounds.T, "constraints": limits, "tol": 1e-11}
        return scipy.optimize.minimize(lambda u: np.array(rows(u))[which], start, **options).x

    found = [least(which, 99, bounds.mean(axis=0)) for which in (0, 1)]
    for most in np.linspace(rows(found[0])[0], rows(found[1])[0], 300):
        found.append(least(1, most, found[0] if len(found) == 2 else found[-1]))
    return np.exp(found)


def share_of_even_points(f: np.ndarray, true: np.ndarray) -> float:
    """The hypervolume of `f` over that of 100 points at even steps along `true`; or of all, for a surface."""
    f, true = ((values - true.min(axis=0)) / np.ptp(true, axis=0) for values in (f, true))
    if true.shape[1] == 2:
        true = true[true[:, 0].argsort()]
        steps = np.linalg.norm(np.diff(true, axis=0), axis=1)
        along = np.r_[0, np.where(steps < 0.03, steps, 0).cumsum()]  # a longer step is a gap
        true = true[along.searchsorted(np.linspace(0, along[-1], 100))]
    return moocore.hypervolume(f, ref=1.1) / moocore.hypervolume(true, ref=1.1)
