"""A few values of each learned correction, which a fit shows before anything else."""

from dataclasses import replace

import numpy as np

from harness.storage.opened import OpenRun
from problems.model.task import covered_grid

_DRAWS, _ROWS, _MOST_EXPERIMENTS, _MOST_ARGUMENTS = 100, 5, 4, 4


def learned_values(opened: OpenRun) -> dict[str, dict[str, list[float]]]:
    """For each correction, columns of its arguments, and of its mean and standard deviation.

    The rows lie on the fitted solutions. They are evenly spread over the range of the argument if
    there is just one, and otherwise over the range of the correction.
    """
    model, step = opened.model, -(-len(opened.experiments) // _MOST_EXPERIMENTS)
    if not model.corrections:
        return {}
    opened = replace(opened, experiments=opened.experiments[::step])
    draws = [opened.sample(each, covered_grid(each.task), _DRAWS) for each in opened.experiments]
    if not (names := [name for name in model.corrections if name in draws[0]]):
        return {}
    along, found = opened.along_solutions(), {}
    for name in names:
        values, texts = np.hstack([each[name] for each in draws]), model.corrections[name].arguments
        texts = texts if len(texts) <= _MOST_ARGUMENTS else model.coordinates
        # An argument such as log(u) may have no value at some points of the mean solution.
        defined = np.flatnonzero(np.isfinite([along[text] for text in texts]).all(axis=0))
        if not len(defined):
            continue
        axis = (along[texts[0]] if len(texts) == 1 else values.mean(axis=0))[defined]
        levels = np.linspace(axis.min(), axis.max(), _ROWS)
        rows = list(dict.fromkeys(defined[np.abs(axis - levels[:, None]).argmin(axis=1)]))
        found[name] = {text: along[text][rows].tolist() for text in texts} | {
            ":mean": values[:, rows].mean(axis=0).tolist(),
            ":std": values[:, rows].std(axis=0, ddof=1).tolist(),
        }
    return found
