"""Gaps on the way to large fronts, and the published mixed-integer fronts.

python -m benchmarks.planning [linear] [radiotherapy] [mixed] [knapsack]
"""

import sys
import time

import numpy as np

import jaxmoo
from benchmarks.harness import check, corpus
from tests.integer.test_mixed import distance_from_published


def timed(problem: jaxmoo.LinearProblem, **options):
    began = time.perf_counter()
    return jaxmoo.solve(problem, progress=False, **options), time.perf_counter() - began


def linear() -> None:
    for name in ("transport_1000_q3", "dispatch_96h_q3"):
        problem = jaxmoo.read_problem(corpus() / f"planning/{name}.vlp")
        timed(problem, tol=0.5)  # loads SciPy's modules
        (rough, quick), (whole, slow) = timed(problem, tol=0.01), timed(problem)
        label = f"{len(rough)} points in {quick:.2f} s, {len(whole):,} in {slow:.1f} s, {whole.status.name}"
        check(f"{name}: {label}; share of the time for 1%", quick / slow, most=0.1)


def radiotherapy() -> None:
    front, took = timed(jaxmoo.read_problem(corpus() / "planning/bensolve_ex07.vlp"), tol=0.05, time_limit=60)
    check(f"bensolve_ex07: {len(front)} points in {took:.1f} s; gap", front.gap, most=0.05)


def mixed() -> None:
    for path in sorted((corpus() / "mixed").glob("*.mop")):
        front, took = timed(jaxmoo.read_problem(path))
        behind, ahead = distance_from_published(front, path.with_suffix(".front.txt"))
        label = f"{path.stem}: {front.status.name}, {len(front.segments)} pieces in {took:.1f} s"
        check(
            f"{label}; {ahead:.1e} ahead of the published front, and behind by",
            behind,
            most=7e-4 if "uflp" in path.stem else 5e-5,
        )


def knapsack() -> None:
    *values, weights = np.random.default_rng(0).integers(10, 101, (3, 300))
    problem = jaxmoo.LinearProblem(values, [weights], [weights.sum() // 2], None, None, (0, 1), 1, True)
    whole, took = timed(problem)
    early, corner = timed(problem, time_limit=took / 20)[0], whole.f.min(axis=0)
    label = f"{len(whole)} points in {took:.0f} s; in a twentieth {len(early)}, gap {early.gap:.3f}"
    check(
        f"knapsack: {label}; hypervolume, %",
        100 * early.hypervolume(corner) / whole.hypervolume(corner),
        least=98,
    )


if __name__ == "__main__":
    parts = {"linear": linear, "radiotherapy": radiotherapy, "mixed": mixed, "knapsack": knapsack}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
