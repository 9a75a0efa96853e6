"""A suite's performance profile and critical-difference diagram."""

import math
from textwrap import shorten

import numpy as np
from matplotlib.figure import Figure

from harness.analysis.leaderboard.boards import Board
from harness.analysis.leaderboard.ranks import cliques, performance_profile
from harness.presentation.figures.drawing import add_legend, panels, plain_log_labels, series_style
from methods import METHODS

_FACTORS = np.geomspace(1, 100, 200)
_MOST_LETTERS = 28


def profile(board: Board) -> Figure:
    figure, ((axes,),) = panels(1, 1, (4.4, 2.8))
    shares = dict(zip(board.labels, performance_profile(board.errors, _FACTORS).T, strict=True))
    # A method keeps its colour from one suite to the next.
    ranked = (name for name, method in METHODS.items() if method.uses_equations)
    order = list(dict.fromkeys([*ranked, *board.labels]))
    for place, entry in enumerate(board.entries):
        axes.semilogx(
            _FACTORS,
            shares[entry.label],
            drawstyle="steps-post",
            markevery=(4 * place % 40, 40),
            ms=4,
            label=entry.series.marked,
            **series_style(order.index(entry.label)),
        )
    axes.set(
        xlabel="error ÷ the least error on that data set",
        ylabel="share of data sets",
        xlim=_FACTORS[[0, -1]],
        ylim=(-0.02, 1.02),
    )
    plain_log_labels(axes.xaxis)
    add_legend(figure)
    return figure


def critical_differences(board: Board) -> Figure:
    """As in Demšar (2006): the better half is named on the left, and bars join what is alike."""
    ranks, count = [each.mean_rank for each in board.entries], len(board.entries)
    bars, half = cliques(ranks, board.least_gap), math.ceil(count / 2)
    top = 0.5 * len(bars) + 0.9
    figure, ((axes,),) = panels(1, 1, (4.8, 0.21 * (top + half) + 0.55))
    for place, (entry, rank) in enumerate(zip(board.entries, ranks, strict=True)):
        is_left = place < half
        depth, edge = top + min(place, count - 1 - place), 0.8 if is_left else count + 0.2
        axes.plot([rank, rank, edge], [0, depth, depth], color="black", lw=0.8, clip_on=False)
        label = f"{shorten(entry.series.marked, _MOST_LETTERS, placeholder='…')} ({rank:.1f})"
        axes.annotate(
            label,
            (edge, depth),
            (-3 if is_left else 3, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            annotation_clip=False,
        )
    for index, (first, last) in enumerate(bars):
        ends = [ranks[first] - 0.04, ranks[last] + 0.04]
        axes.plot(
            ends, [0.5 * (index + 1)] * 2, lw=3, color=series_style(3)["color"], clip_on=False
        )
    axes.set(xlim=(1, count), ylim=(top + half - 0.5, 0), yticks=[])
    axes.set_xticks(range(1, count + 1, math.ceil(count / 15)))
    axes.xaxis.set_ticks_position("top")
    axes.set_title(f"mean rank; the critical difference is {board.critical_difference:.1f}")
    for side, spine in axes.spines.items():
        spine.set_visible(side == "top")
    return figure


FIGURES = {
    "critical-difference": (
        "Mean ranks. A bar joins methods that Friedman's and Nemenyi's tests cannot tell apart.",
        critical_differences,
    ),
    "profile": (
        "Performance profile. Higher is better: the left edge shows how often a method wins.",
        profile,
    ),
}
