"""The 16 published fronts with both solvers, and beside pyaugmecon 2 with one worker where it is installed.

python -m benchmarks.integer_fronts [cpsat] [highs]

pyaugmecon needs Python 3.12. It runs in a process of its own, which is ended after PEER_SECONDS.
"""

import importlib.util
import json
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import check, corpus
from jaxmoo import Status, integer
from tests.integer.published import load

PEER_SECONDS = 20
PEER_BYTES = 12 * 2**30


def run_peer(path: Path) -> None:
    """Print pyaugmecon's time, imports and model building left out, and its number of points."""
    import pyomo.environ as pyomo
    from pyaugmecon import PyAugmecon, PyAugmeconConfig

    resource.setrlimit(resource.RLIMIT_AS, (PEER_BYTES, PEER_BYTES))
    data, model = json.loads(path.read_text()), pyomo.ConcreteModel()
    bounds = list(zip(data["lower"], data["upper"]))
    model.x = pyomo.Var(range(len(bounds)), within=pyomo.Integers, bounds=lambda _, j: bounds[j])
    model.rows, model.obj_list = pyomo.ConstraintList(), pyomo.ObjectiveList()

    def total(row: list[int]):
        return sum(a * model.x[j] for j, a in enumerate(row) if a)

    for row, side in zip(data["A_ub"], data["b_ub"]):
        model.rows.add(total(row) <= side)
    for row, side in zip(data["A_eq"], data["b_eq"]):
        model.rows.add(total(row) == side)
    for row in data["C"]:
        model.obj_list.add(
            expr=total(row), sense=pyomo.maximize if data["sense"] == "max" else pyomo.minimize
        )
    with tempfile.TemporaryDirectory() as folder:
        quiet = {
            "write_csv": False,
            "progress_bar": False,
            "log_to_console": False,
            "artifact_folder": folder,
        }
        began = time.perf_counter()
        result = PyAugmecon(model, PyAugmeconConfig(workers=1, **quiet)).solve()
        print(time.perf_counter() - began, result.count)


def peer(path: Path) -> tuple[float, int] | None:
    command = [
        "timeout",
        "--signal=KILL",
        str(PEER_SECONDS),
        sys.executable,
        "-m",
        __spec__.name,
        "--peer",
        str(path),
    ]
    words = subprocess.run(command, capture_output=True, text=True, start_new_session=True).stdout.split()
    return (float(words[-2]), int(words[-1])) if words else None


def main(solvers: list[str]) -> None:
    totals, gains = ({solver: [] for solver in solvers} for _ in range(2))
    for path in sorted((corpus() / "integer").glob("*.json")):
        problem, published = load(path)
        line = f"{path.stem:28} {len(published):4} points"
        for solver, rows in totals.items():
            began = time.perf_counter()
            front = integer.efficient_classes(problem, solver=solver, progress=False)
            rows.append((front.subproblems, time.perf_counter() - began))
            assert (front.status, front.f.tolist()) == (Status.SOLVED, published)
            line += f"; {solver} {front.subproblems:3} subproblems, {rows[-1][1]:5.2f} s"
        if importlib.util.find_spec("pyaugmecon"):
            outcome = peer(path)
            line += "; pyaugmecon " + (
                f"{outcome[0]:.1f} s, {outcome[1]} points" if outcome else "did not finish"
            )
            for solver in solvers if outcome else ():
                gains[solver].append(outcome[0] / totals[solver][-1][1])
        print(line, flush=True)
    for solver, rows in totals.items():
        check(
            f"subproblems with {solver}, in {sum(r[1] for r in rows):.1f} s",
            sum(r[0] for r in rows),
            most=2100,
        )
        if own := gains[solver]:
            spread = f"on {len(own)} problems, from {min(own):.2f} to {max(own):.1f}"
            check(
                f"{solver}: times as fast as pyaugmecon, {spread}", statistics.geometric_mean(own), least=10
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--peer"]:
        run_peer(Path(sys.argv[2]))
    else:
        main(sys.argv[1:] or ["cpsat", "highs"])
