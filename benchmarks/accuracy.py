"""The default fit beside scikit-learn's exact Gaussian process, on public data, and NIST Filip.

python -m benchmarks.accuracy [--data DIR] [--splits N] [NAME ...]
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.accuracy_data import (
    DATA_SETS,
    DEFAULT_DATA,
    exact_process,
    plant_around,
    rms,
    split,
    standardised,
)
from polysteer.model import fit
from polysteer.plant import Array

TUNING_ROWS = 2000
FILIP_CERTIFIED = 0.334801051324544e-2


def compare(x: Array, y: Array, seed: int) -> dict[str, float]:
    """Return both test errors, the intervals' coverage and the terms, for one 80/20 split."""
    train, test = split(len(y), seed)
    model = fit(plant_around(x), x[train], y[train])
    predicted = model.predict(x[test])
    errors = predicted.output["y"] - y[test]
    scaled = standardised(x)
    exact = exact_process(scaled[train], y[train], tuning_rows=TUNING_ROWS)
    return {
        "ours": rms(errors),
        "exact": rms(exact.predict(scaled[test]) - y[test]),
        "coverage": float(np.mean(np.abs(errors) <= 1.96 * predicted.std["y"])),
        "terms": len(model.outputs["y"].degrees),
    }


def filip(path: Path) -> tuple[float, float]:
    """Return the noise of a degree 10 fit, and its residual deviation as NIST defines it."""
    table = np.loadtxt(path, skiprows=60)
    y, x = table[:, 0], table[:, 1:]
    model = fit(plant_around(x, degree=10, garrote=False), x, y)
    residuals = model.predict(x).output["y"] - y
    return model.outputs["y"].noise or 0.0, float(np.sqrt(residuals @ residuals / (len(y) - 11)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only data sets whose name holds one of these")
    parser.add_argument("--data", type=Path, default=DEFAULT_DATA)
    parser.add_argument("--splits", type=int, default=5, help="for the sets of few rows")
    args = parser.parse_args()

    print("| Data | Splits | RMSE | Exact GP | Ratio (range) | Target | Coverage | Terms |")
    print("|---|---|---|---|---|---|---|---|")
    for name, data_set in DATA_SETS.items():
        if args.names and not any(part in name for part in args.names):
            continue
        if not (path := args.data / data_set.file).exists():
            print(f"| {name} | skipped: no {data_set.file} in {args.data} |")
            continue
        x, y = data_set.read(path)
        runs = [compare(x, y, seed) for seed in range(args.splits if len(y) < 5000 else 1)]
        ours, exact, coverage, terms = (np.array([run[key] for run in runs]) for key in runs[0])
        ratios = ours / exact
        spread = f" ({ratios.min():.3f} to {ratios.max():.3f})" if len(runs) > 1 else ""
        covered = " to ".join(dict.fromkeys(f"{c:.1%}" for c in (coverage.min(), coverage.max())))
        print(
            f"| {name} | {len(runs)} | {ours.mean():.3f} | {exact.mean():.3f} "
            f"| {ours.mean() / exact.mean():.3f}{spread} | {data_set.target:.2f} "
            f"| {covered} | {np.median(terms):.0f} |",
            flush=True,
        )
    print(f"\nThe exact GP is tuned on at most {TUNING_ROWS} training rows, and fitted to all.")
    if (path := args.data / "nist_filip.dat").exists():
        noise, deviation = filip(path)
        print(
            f"NIST Filip: residual deviation {deviation:.6f}, noise {noise:.6f}, "
            f"certified {FILIP_CERTIFIED:.6f}"
        )
    else:
        print(f"NIST Filip skipped: no nist_filip.dat in {args.data}")


if __name__ == "__main__":
    main()
