import pytest

from harness.presentation.figures.drawing import add_legend, panels


@pytest.mark.parametrize("across", [1, 2, 4])
def test_a_legend_of_long_names_stays_inside_its_figure_and_clear_of_the_panels(across):
    figure, (row,) = panels(1, across)
    for index in range(8):
        row[0].plot([0, 1], label=f"method {index} " + "some_setting=0.001, " * index)
    add_legend(figure)
    figure.draw_without_rendering()
    (legend,) = (each.get_window_extent() for each in figure.legends)
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
    assert 0 <= legend.y0 < legend.y1 < row[0].bbox.y0
    assert row[0].bbox.height > figure.dpi
