"""The service's figures as Markdown, each beside its target."""

from typing import Any

from benchmarks.markdown import table, verdict

_MEMORY_MIB = 400e6 / 2**20


def report(results: dict[str, Any]) -> str:
    shapes = results["shapes"]
    trips = table(
        (
            "Inputs, degree",
            "Median by raw socket; floor (at most 1.75×)",
            "Median by httpx; floor (at most 1.75×)",
            "99th percentile when busy; idle (at most 3×)",
            "Steps per second; floor (at least 0.5×)",
        ),
        map(_shape_row, shapes),
    )
    return f"{trips}\n\n{table(('Measure', 'Target', 'Result'), _other_rows(results))}"


def _shape_row(shape: dict[str, Any]) -> list[str]:
    def times(ours: str, other: str, most: float) -> str:
        ratio = shape[ours] / shape[other]
        return f"{shape[ours]:.2f}; {shape[other]:.2f} ms ({ratio:.2f}×){verdict(ratio <= most)}"

    share = shape["rate"] / shape["floor_rate"]
    return [
        "{}, {}".format(*shape["shape"]),
        times("socket", "socket_floor", 1.75),
        times("httpx", "httpx_floor", 1.75),
        times("busy_p99", "p99", 3),
        f"{shape['rate']:,.0f}; {shape['floor_rate']:,.0f} ({share:.2f}×){verdict(share >= 0.5)}",
    ]


def _other_rows(results: dict[str, Any]) -> list[tuple[str, str, str]]:
    first, memory = results["first"], results["memory"]
    loaded, *later = memory["sizes"]
    return [
        *(
            (f"First round trip after {what}", "Within 50 ms", f"{ms:.1f} ms{verdict(ms <= 50)}")
            for what, ms in (("a start", first["start"]), ("a new model", first["model"]))
        ),
        *(
            (f"Ingest, {form}", "20,000 rows/s", f"{rate:,.0f} rows/s{verdict(rate >= 20_000)}")
            for form, rate in results["ingest"].items()
        ),
        (
            f"API process with {memory['plants']:,} small plants",
            "Under 400 MB",
            f"{loaded:.0f} MiB{verdict(loaded < _MEMORY_MIB)}",
        ),
        (
            f"The same after each quarter of {memory['steps']:,} steps",
            "Flat",
            f"{', '.join(f'{size:.0f}' for size in later)} MiB",
        ),
    ]
