"""The figures of `benchmarks.solver`, as Markdown."""

from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.markdown import table, verdict

Figures = dict[str, Any]


def report(results: Figures) -> str:
    """Return the targets beside what was measured, and then the times and counts behind them."""
    shapes = results["shapes"]
    return "\n\n".join(
        [
            _targets(shapes, results["deadline_ms"]),
            "A solve is the reply's whole `solve_ms`: request, strategy, search and proof. "
            '"Solver alone" is only the search and proof, on the problems that the peers get.',
            _times(shapes),
            _proofs(shapes + results["others"]),
            _program(shapes),
            *(f"Skipped {what}." for what in results["skipped"]),
        ]
    )


def _targets(shapes: list[Figures], deadline_ms: float) -> str:
    def faster(peer: str, target: float, shape: Figures) -> tuple[str, bool]:
        ratio = shape[peer]["median_ms"] / shape["ours"]["median_ms"]
        return f"{ratio:.1f}×", ratio >= target

    def tail(shape: Figures) -> tuple[str, bool]:
        ours, theirs = shape["ours"]["p99_ms"], shape["cvxpy"]["median_ms"]
        return f"{ours:.2f} against {theirs:.1f} ms", ours < theirs

    def certified(shape: Figures) -> tuple[str, bool]:
        return f"{shape['ours']['certified']:.2%}", shape["ours"]["certified"] >= 0.99

    def false(shape: Figures) -> tuple[str, bool]:
        counts = shape["false_certificates"]
        return "{wrong} of {checked}".format(**counts), not counts["wrong"]

    def first(shape: Figures) -> tuple[str, bool]:
        return f"{shape['first_step_ms']:.1f} ms", shape["first_step_ms"] <= deadline_ms

    measures: list[tuple[str, str, Callable[[Figures], tuple[str, bool]]]] = [
        ("Median solve, beside cvxpy", "50× faster", partial(faster, "cvxpy", 50)),
        ("Median solve, beside IPOPT", "10× faster", partial(faster, "ipopt", 10)),
        ("99th percentile solve", "Below cvxpy's median", tail),
        (f"Certified within {deadline_ms:.0f} ms", "99%", certified),
        ("False certificates, of the hardest steps", "None", false),
        ("Slowest first solve of a process or a model", f"{deadline_ms:.0f} ms", first),
    ]
    rows = [
        [name, target, *(text + verdict(met) for text, met in map(judge, shapes))]
        for name, target, judge in measures
    ]
    return table(["Measure", "Target", *(shape["name"] for shape in shapes)], rows)


def _times(shapes: list[Figures]) -> str:
    timed = {
        "ours": "polysteer",
        "solver_alone": "Solver alone",
        "cvxpy": "cvxpy and SCS",
        "ipopt": "IPOPT",
        "gp": "GP, ten starts",
    }
    rows = [
        [
            shape["name"],
            *("{median_ms:.3g} ({p99_ms:.3g})".format(**shape[key]) for key in timed),
            f"{shape['ipopt']['missed']:.1%}",
        ]
        for shape in shapes
    ]
    head = ["Median (99th percentile), ms", *timed.values(), "IPOPT misses the minimum"]
    return table(head, rows)


def _proofs(cases: list[Figures]) -> str:
    rows = []
    for case in cases:
        ours = case["ours"]
        figures = "{steps:,} {median_ms:.3f} {p99_ms:.2f} {max_ms:.1f} {certified:.2%}"
        methods = ", ".join(f"`{name}` {share:.1%}" for name, share in ours["methods"].items())
        rows.append([case["name"], *figures.format(**ours).split(), methods])
    head = ["polysteer", "Steps", "Median, ms", "99th percentile", "Slowest", "Certified", "By"]
    return table(head, rows)


def _program(shapes: list[Figures]) -> str:
    cell = "{median_ms:.1f} ms, {mean_iterations:.0f} iterations, {certified:.0%} certified"
    rows = [
        [shape["name"], *(cell.format(**shape["sos"][start]) for start in ("warm", "cold"))]
        for shape in shapes
    ]
    return table(["polysteer's full SOS program alone", "Warm start", "Cold start"], rows)
