from harness.analysis.choice import open_run
from harness.presentation.figures.drawing import styled
from harness.presentation.figures.studies import fields
from tests.manual import ROOT


def test_relative_noise_is_drawn_on_a_logarithmic_axis_with_plain_numbers():
    (run,) = (ROOT / "tests/stored/format-3/runs").glob("vessel*_gp_*")
    with styled():
        figure = fields(open_run(run, None), None)
        figure.draw_without_rendering()
    axes = figure.axes[0]
    assert axes.get_yscale() == "log"
    assert 1 in [float(label.get_text()) for label in axes.get_yticklabels()]
