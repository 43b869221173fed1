"""Where the Fourier and wavelet bases beat Legendre: a wind direction, and a threshold.

python -m benchmarks.accuracy_bases [--plots DIR]
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.accuracy_data import rms
from polysteer.basis import FAMILIES
from polysteer.model import Model, fit
from polysteer.plant import Array, Basis, Plant

NOISE, SEEDS = 0.1, 15


@dataclass(frozen=True)
class Case:
    variable: str
    bounds: tuple[float, float]
    observed: tuple[float, float]
    truth: Callable[[Array], Array]
    rows: int
    suited: Basis

    def sample(self, seed: int) -> tuple[Array, Array]:
        random = np.random.default_rng(seed)
        x = random.uniform(*self.observed, self.rows)
        return x, self.truth(x) + NOISE * random.standard_normal(self.rows)

    def fitted(self, basis: Basis, seed: int) -> Model:
        low, high = self.bounds
        variable = {"name": "x", "min": low, "max": high, "basis": basis}
        plant = Plant.model_validate({"inputs": [variable], "outputs": [{"name": "y"}]})
        return fit(plant, *self.sample(seed))

    def score(self, basis: Basis, seeds: int = SEEDS) -> tuple[float, float]:
        """Return the median error against the truth, and the median number of terms."""
        grid = np.linspace(*self.bounds, 4001)
        models = [self.fitted(basis, seed) for seed in range(seeds)]
        errors = [rms(model.predict(grid).output["y"] - self.truth(grid)) for model in models]
        terms = [len(model.outputs["y"].degrees) for model in models]
        return float(np.median(errors)), float(np.median(terms))


CASES = {
    "Heat loss by wind direction, north never seen": Case(
        "wind direction (°)",
        (0, 360),
        (25, 335),
        lambda x: np.exp(1.5 * np.cos(np.radians(x - 340))) + 0.5 * np.sin(np.radians(3 * x)),
        100,
        "fourier",
    ),
    "A chiller that starts at 23 °C": Case(
        "ambient (°C)", (-10, 40), (-10, 40), lambda x: 3.0 * (x > 23), 1000, "wavelet"
    ),
}


def plot(path: Path) -> None:
    figure = Figure(figsize=(9, 4.4), layout="constrained")
    columns = figure.subplots(2, 2, sharex="col", height_ratios=[2, 1]).T
    for (curves, errors), (title, case) in zip(columns, CASES.items(), strict=True):
        grid = np.linspace(*case.bounds, 1001)
        curves.plot(*case.sample(0), ".", color="0.7", markersize=3)
        curves.plot(grid, case.truth(grid), "k:", label="truth")
        for basis in ("legendre", case.suited):
            predicted = case.fitted(basis, 0).predict(grid).output["y"]
            curves.plot(grid, predicted, lw=1.2, label=basis)
            errors.plot(grid, predicted - case.truth(grid), lw=1.2)
        curves.set(title=title, ylabel="output")
        errors.set(xlabel=case.variable, ylabel="error")
        curves.legend(frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plots", type=Path, help="a folder to draw bases.png in")
    args = parser.parse_args()
    print(f"| Case | Rows | {' | '.join(FAMILIES)} |\n|---|---|{'---|' * len(FAMILIES)}")
    for title, case in CASES.items():
        cells = ("{:.3f} ({:.0f} terms)".format(*case.score(basis)) for basis in FAMILIES)
        print(f"| {title} | {case.rows} | {' | '.join(cells)} |")
    print(f"\nError against the truth: the median of {SEEDS} seeds, with noise {NOISE}.")
    if args.plots:
        args.plots.mkdir(parents=True, exist_ok=True)
        plot(args.plots / "bases.png")


if __name__ == "__main__":
    main()
