"""Draw the pictures of the tutorial and the README, from a fit to examples/falling.toml."""

import runpy
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import harness
from harness.analysis.discovery.correction_draws import correction_draws
from harness.presentation.figures import studies
from harness.presentation.figures.drawing import BAND, MEAN, add_legend, panels, png, styled
from harness.storage.opened import OpenRun
from problems.arrays import Floats

ROOT = Path(__file__).parents[1]
GRAVITY, DRAG = 9.81, 0.05


def against_truth(
    x: Floats, mean: Floats, std: Floats, truth: Floats, labels: tuple[str, str]
) -> Figure:
    """The band is too thin to see beside the whole curve, so a second panel shows the error."""
    figure, ((whole, error),) = panels(1, 2, (3.3, 2.3))
    for axes, origin in ((whole, 0 * truth), (error, truth)):
        low, high = (mean - origin + side * 1.96 * std for side in (-1, 1))
        axes.fill_between(x, low, high, color=BAND, alpha=0.6, lw=0, label="95% band")
        axes.plot(x, truth - origin, color="black", lw=1, label="truth")
        axes.plot(x, mean - origin, "--", color=MEAN, lw=1.6, label="learned")
        axes.set_xlabel(labels[0])
    whole.set_ylabel(labels[1])
    error.set_ylabel("difference from the truth")
    add_legend(figure)
    return figure


def drag(fit: OpenRun) -> Figure:
    found = correction_draws(fit, "s", 1000, 600)
    order = np.argsort(found.arguments["h_t"])
    speed, draws = found.arguments["h_t"][order], found.draws[:, order]
    labels = ("velocity h_t (m/s)", "missing term s (m/s²)")
    return against_truth(speed, draws.mean(0), draws.std(0, ddof=1), DRAG * speed**2, labels)


def forecast(run: harness.Run) -> Figure:
    t = np.linspace(0, 4, 81)
    found = harness.forecast(run, {"t": t}, initial="h=80,h_t=0")
    exact = 80 - np.log(np.cosh(np.sqrt(GRAVITY * DRAG) * t)) / DRAG
    mean, std = found.h_mean.to_numpy(), found.h_std.to_numpy()
    figure = against_truth(t, mean, std, exact, ("time t (s)", "height h (m)"))
    figure.axes[0].plot(t, 80 - GRAVITY * t**2 / 2, ":", color="grey")
    figure.axes[0].annotate("free fall", (3.1, 25), ha="right", color="grey")
    return figure


def main() -> None:
    runpy.run_path(str(ROOT / "examples/make_data.py"), run_name="__main__")
    with tempfile.TemporaryDirectory() as out, styled():
        fitted = harness.fit(ROOT / "examples/falling.toml", folds=0, out=out, report=False)
        corrected, uncorrected = map(OpenRun.of, fitted.results.runs)
        figures = {
            "falling-fit": studies.fields(corrected, uncorrected),
            "falling-drag": drag(corrected),
            "falling-forecast": forecast(corrected.run),
        }
        for name, figure in figures.items():
            (ROOT / f"docs/images/{name}.png").write_bytes(png(figure))


if __name__ == "__main__":
    main()
