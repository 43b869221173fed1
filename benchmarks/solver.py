"""Time a proven step beside its peers, in one run and on the same problems.

    python -m benchmarks.solver [--quick] [--data DIR]

Our time is the reply's `solve_ms`. The peers replay the same inputs and references; the slow
ones take only the first steps of each loop.
"""

import argparse
import multiprocessing
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import peers, solver_soundness
from benchmarks.solver_loops import (
    POWER_PLANT,
    Loop,
    Step,
    first_step_ms,
    power_plant_loop,
    random_loop,
    run_loop,
)
from benchmarks.workload import SHAPES, Array, Polynomials
from polysteer.solve import Solver, certifies
from polysteer.solve.engine import Engine
from polysteer.solve.sos.prover import Prover

DEFAULT_DATA = Path("../shared/data")

_STEPS = 60
_DEADLINE = 0.05
Runs = list[tuple[Loop, list[Step]]]


def measure(*, quick: bool = False, data: Path = DEFAULT_DATA) -> dict[str, Any]:
    """Return `shapes` and `others`, each a list of figures, and what was `skipped`.

    Times are in milliseconds. Each entry has a `name` and `ours`; those in `shapes` also have
    `cvxpy`, `ipopt`, `gp`, `sos`, `false_certificates` and `first_step_ms`.
    """
    models, rng = (2 if quick else 20), np.random.default_rng(0)

    def run(loops: list[Loop]) -> Runs:
        return [(loop, run_loop(loop, rng, _STEPS)) for loop in loops]

    with threadpool_limits(1):
        shapes = [
            _compare(n, degree, run([random_loop(rng, n, degree) for _ in range(models)]))
            for n, degree in SHAPES
        ]
        others = {
            "8 inputs, degree 3": [random_loop(rng, 8, 3) for _ in range(models)],
            "3 inputs, degree 4, levels and output limits": [
                random_loop(rng, 3, 4, constrained=True) for _ in range(models)
            ],
        }
        skipped = []
        if (data / POWER_PLANT).exists():
            fitted = power_plant_loop(data)
            name = f"power plant, 4 inputs, {len(fitted.output.degrees)} fitted terms"
            others[name] = [fitted] * models
        else:
            skipped.append(f"the fitted model, since {data / POWER_PLANT} is missing")
        figures = [{"name": name, "ours": _ours(run(loops))} for name, loops in others.items()]
    return {"shapes": shapes, "others": figures, "skipped": skipped}


def _compare(inputs: int, degree: int, runs: Runs) -> dict[str, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        first = fresh.submit(first_step_ms, inputs, degree).result()
    ours = _ours(runs)
    return {
        "name": f"{inputs} input{'s' * (inputs > 1)}, degree {degree}",
        "ours": ours,
        "cvxpy": _peer(peers.cvxpy_sos, runs, 12),
        "ipopt": _peer(peers.ipopt, runs, _STEPS),
        "gp": _peer(peers.gp_ten_starts, runs[:5], 6),
        "sos": {"warm": _sos(runs[:8], warm=True), "cold": _sos(runs[:8], warm=False)},
        "false_certificates": _false_certificates(runs),
        "first_step_ms": max(first, *(steps[0].reply["solve_ms"] for _, steps in runs)),
    }


def _spread(milliseconds: list[float]) -> dict[str, float]:
    median, p99 = np.quantile(milliseconds, [0.5, 0.99]).tolist()
    return {"steps": len(milliseconds), "median_ms": median, "p99_ms": p99}


def _ours(runs: Runs) -> dict[str, Any]:
    replies = [step.reply for _, steps in runs for step in steps]
    closed = Counter(reply["method"] for reply in replies if reply["certified"])
    return _spread([reply["solve_ms"] for reply in replies]) | {
        "certified": closed.total() / len(replies),
        "methods": {method: count / len(replies) for method, count in closed.most_common()},
    }


def _peer(build: Callable[[Polynomials], peers.Peer], runs: Runs, count: int) -> dict[str, float]:
    """Time a peer, and count the steps where it costs more than a certificate would allow."""
    times, missed = [], 0
    for loop, steps in runs:
        peer, solver, points = build(loop.output), Solver(loop.output.degrees), []
        for step in steps[:count]:
            began = time.perf_counter()
            points.append(peer(step.current, step.reference))
            times.append(1e3 * (time.perf_counter() - began))
        for step, point in zip(steps, points, strict=False):
            best = solver.solve(loop.problem(step.current, step.reference), seconds=1.0)
            missed += not certifies(_cost(loop, step, point), best.cost)
    return _spread(times) | {"missed": missed / len(times)}


def _cost(loop: Loop, step: Step, point: Array) -> float:
    error = loop.output(point)[0, 0] - step.reference
    return float(error**2 + ((point - step.current) ** 2).sum())


def _sos(runs: Runs, *, warm: bool) -> dict[str, float]:
    """Run our own full program to a certificate or the deadline, with or without warm starts."""
    times, iterations, certified = [], [], 0
    for loop, steps in runs:
        engine, degree = Engine(loop.output.degrees), int(loop.output.degrees.sum(axis=1).max())
        prover = Prover.compile(engine, degree, 0)
        if prover is None:
            raise RuntimeError("The SOS program could not be compiled; see the log.")
        for step in steps[:18]:
            problem = loop.problem(step.current, step.reference)
            found = engine.search(problem, step.current, 1.0)
            if not warm:
                prover.warm_starts.clear()
            began = time.perf_counter()
            proof = prover.prove(problem, found, began + _DEADLINE)
            times.append(1e3 * (time.perf_counter() - began))
            iterations.append(proof.iterations if proof else 0)
            certified += proof is not None and certifies(found.cost, proof.bound)
    return _spread(times) | {
        "mean_iterations": float(np.mean(iterations)),
        "certified": certified / len(times),
    }


def _false_certificates(runs: Runs) -> dict[str, int]:
    """Check the hardest steps, those just after a new reference, against the dense search."""
    checked = wrong = 0
    for loop, steps in runs:
        solver = Solver(loop.output.degrees)
        for step in steps[::6]:
            problem = loop.problem(step.current, step.reference)
            posed = solver_soundness.Step(loop.output.degrees, problem)
            solution = solver.solve(problem, seconds=_DEADLINE)
            checked += 1
            wrong += bool(
                solver_soundness.faults(posed, solution, solver_soundness.dense_search(posed))
            )
    return {"checked": checked, "wrong": wrong}


def _table(head: str, rows: list[list[str]]) -> str:
    lines = [head, "|".join(["---"] * len(rows[0])), *(" | ".join(row) for row in rows)]
    return "\n".join(f"| {line} |" for line in lines)


def report(results: dict[str, Any]) -> str:
    """Return `measure`'s figures as Markdown tables."""
    shapes, speed, proofs, program = results["shapes"], [], [], []
    for shape in shapes:
        ours, cells = shape["ours"]["median_ms"], []
        for peer in ("cvxpy", "ipopt", "gp"):
            median = shape[peer]["median_ms"]
            cells.append(f"{median:.2f} ({median / ours:.1f}×)")
        wrong = "{wrong} of {checked}".format(**shape["false_certificates"])
        speed.append(
            [
                *(shape["name"], f"{ours:.3f}", *cells),
                *(f"{shape['first_step_ms']:.2f}", wrong, f"{shape['ipopt']['missed']:.1%}"),
            ]
        )
        starts = "{median_ms:.1f} ms, {mean_iterations:.0f} iterations, {certified:.0%} certified"
        program.append([shape["name"], *(starts.format(**s) for s in shape["sos"].values())])
    for case in shapes + results["others"]:
        ours = case["ours"]
        figures = "{steps} {median_ms:.3f} {p99_ms:.2f} {certified:.2%}".format(**ours).split()
        methods = ", ".join(f"{method} {share:.1%}" for method, share in ours["methods"].items())
        proofs.append([case["name"], *figures, methods])
    return "\n\n".join(
        [
            _table(
                "Median, ms | polysteer | cvxpy and SCS | IPOPT | GP, ten starts "
                "| Slowest first step | False certificates | IPOPT misses",
                speed,
            ),
            _table("polysteer | Steps | Median, ms | 99th percentile | Certified | By", proofs),
            _table("Our full SOS program | Warm | Cold", program),
            *(f"Skipped {what}." for what in results["skipped"]),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="two models a shape, not twenty")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    args = parser.parse_args()
    print(report(measure(quick=args.quick, data=args.data)))


if __name__ == "__main__":
    main()
