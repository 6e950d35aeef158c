"""MOAR's own cost: beside NSGA-II, and at scale."""

import numpy as np

from benchmarks.harness import check, cold_and_warm, peak_megabytes
from benchmarks.nsga2 import fonseca_fleming, nsga2
from jaxmoo import hypervolume, lipschitz, problems

PROBLEM = problems.get("fonseca_fleming_2")


def solve(budget: int, batch: int) -> None:
    front = lipschitz.minimize(*PROBLEM, budget=budget, batch=batch, method=lipschitz.Moar(), progress=False)
    assert front.evaluations == budget


def timed(budget: int, batch: int) -> float:
    cold, warm = cold_and_warm(lambda: solve(budget, batch))
    print(f"Moar, {budget:,} trials, batch {batch}: cold {cold:.2f} s, warm {warm:.3f} s")
    return warm


def qualities() -> None:
    """The gap of all 20,000 evaluated points: 1 minus their share of the true front's hypervolume."""
    true = fonseca_fleming(np.linspace(-(0.5**0.5), 0.5**0.5, 10**6).repeat(2).reshape(-1, 2))
    found = {"NSGA-II": nsga2(fonseca_fleming, PROBLEM.lower, PROBLEM.upper, 20_000)}
    for batch in (1, 64, 256):
        found[f"batch {batch}"] = lipschitz.minimize(
            *PROBLEM, budget=20_000, batch=batch, method=lipschitz.Moar()
        ).f
    for name, f in found.items():
        print(f"{name}: gap {1 - hypervolume(f, 1.1 * true.max()) / hypervolume(true, 1.1 * true.max()):.2e}")


def main() -> None:
    peer = cold_and_warm(lambda: nsga2(fonseca_fleming, PROBLEM.lower, PROBLEM.upper, 20_000))[1]
    print(f"NSGA-II, 20,000 evaluations: warm {peer:.3f} s")
    check("times as fast as NSGA-II at batch 64", peer / timed(20_000, 64), least=3)
    check("times as fast as NSGA-II at batch 1", peer / timed(20_000, 1), least=1)
    check("time of 200,000 trials over that of 20,000", timed(200_000, 256) / timed(20_000, 256), most=30)
    code = "from jaxmoo import *\nlipschitz.minimize(*problems.get('fonseca_fleming_2'), "
    check(
        "peak MB of 200,000 trials",
        peak_megabytes(code + "budget=200_000, batch=256, method=lipschitz.Moar())"),
        most=1000,
    )
    qualities()


if __name__ == "__main__":
    main()
