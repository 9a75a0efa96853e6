"""Each formula beside the function that the fit learned."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from harness.analysis.discovery.answers import Samples
from harness.presentation.figures.drawing import BAND, MEAN, add_legend, panels

_LEARNED, _FORMULA = "learned function, 95% band", "formula, 95% band"


def formulas(found: Mapping[str, Samples], fits: Mapping[str, bool]) -> Figure:
    """A row for each function, and a panel for each of its arguments."""
    columns = max(len(each.arguments) for each in found.values())
    figure, rows = panels(len(found), columns, (4.6, 3.0) if columns == 1 else (3.2, 2.4))
    for row, (name, each) in zip(rows, found.items(), strict=True):
        for axes in row[len(each.arguments) :]:
            axes.remove()
        layers = [(each.learned, BAND, _LEARNED), (each.values, MEAN, _FORMULA)][: 1 + fits[name]]
        for axes, (text, x) in zip(row, each.arguments.items(), strict=False):
            order = np.argsort(x)
            for draws, colour, label in layers:
                low, middle, high = np.quantile(draws[:, order], [0.025, 0.5, 0.975], axis=0)
                if len(each.arguments) == 1:
                    axes.fill_between(
                        x[order], low, high, color=colour, alpha=0.5, lw=0, label=label
                    )
                    axes.plot(x[order], middle, color=colour, lw=1.2)
                else:
                    axes.vlines(x[order], low, high, color=colour, alpha=0.6, lw=1.2, label=label)
                    axes.plot(x[order], middle, ".", color=colour, ms=2)
            axes.set(xlabel=text, ylabel=name)
    add_legend(figure)
    return figure
