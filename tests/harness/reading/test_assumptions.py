"""What a table leaves open is asked for, and what is asked for settles it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import harness

RING = {
    "coordinates": ["x", "t"],
    "fields": ["h"],
    "equations": ["h_t = h_xx"],
    "periodic": ["x"],
}


def ring(x, phase, noise):
    x, t = (each.ravel() for each in np.meshgrid(x, np.linspace(0, 1, 8)))
    h = np.exp(-t) * np.cos(2 * np.pi * x + phase) + 0.2 * np.cos(4 * np.pi * x + 2 * phase)
    return {"x": x, "t": t, "h": np.random.default_rng(0).normal(h, noise)}


PHASES = st.sampled_from([0.0, 0.7, np.pi / 2])


@given(
    st.integers(8, 200), PHASES, st.sampled_from([0, 0.001, 0.03, 0.3]), st.sampled_from([0, 0.5])
)
def test_a_grid_that_leaves_out_the_end_of_its_period_is_never_taken_as_whole(
    n, phase, noise, shift
):
    data = ring((np.arange(n) + shift) / n, phase, noise)
    with pytest.raises(harness.InputError, match=r"State one period under \[domain\]"):
        harness.preview(RING, data)
    assert harness.preview(RING | {"domain": {"x": [0, 1]}}, data).experiments[""].domain["x"] == (
        0,
        1,
    )


@given(st.integers(12, 60), PHASES, st.sampled_from([0, 0.0003]))
def test_a_grid_whose_ends_are_clearly_one_point_gives_the_period(n, phase, noise):
    found = harness.preview(RING, ring(np.linspace(0, 1, n), phase, noise))
    assert found.experiments[""].domain["x"] == (0, 1)


def test_scattered_points_do_not_give_a_period():
    x, t = np.random.default_rng(0).random((2, 300))
    with pytest.raises(harness.InputError, match="State one period"):
        harness.preview(RING, {"x": x, "t": t, "h": np.sin(2 * np.pi * x)})


@pytest.mark.parametrize("level", [0, 20, 400, 101_325])
@pytest.mark.parametrize("code", [-999, -9999, -99.9, -999.25, 9.9e37])
def test_a_code_for_a_missing_value_is_refused_until_it_is_stated(understood, series, code, level):
    frame = pd.DataFrame({"t": range(9), "h": level + np.arange(9.0)})
    frame.loc[4, "h"] = code
    with pytest.raises(harness.InputError, match=r"row 5: .*missing = \[[-9]"):
        understood(frame)
    assert series(frame, missing=[code]) == series(frame.drop(index=4))
    assert series(frame, missing=[])[""][4] == [4, code]


def test_a_negative_code_is_found_among_widely_spaced_counts(understood):
    with pytest.raises(harness.InputError, match=r"missing = \[-999\]"):
        understood(pd.DataFrame({"t": range(7), "h": [1, 10, -999, 1e3, 1e4, 1e5, 1e6]}))


def test_a_code_among_ordinary_values_is_a_reading(series):
    assert len(series(pd.DataFrame({"t": range(994, 1000), "h": range(-999, -993)}))[""]) == 6


def test_stated_words_are_missing_and_a_coordinate_may_pass_through_a_stated_number(series):
    rows = "".join(f"{t},{h}\n" for t, h in enumerate([5, "err", 0, 4, 3, 2, 1]))
    found = series(f"t,h\n{rows}-999,7\n", missing=["err", 0, -999])[""]
    assert found == [[0, 5], [3, 4], [4, 3], [5, 2], [6, 1]]


def test_equal_rows_are_replicates(series):
    assert len(series("t,h\n" + "0,3\n1,2\n2,2\n" * 40)[""]) == 120


@pytest.mark.parametrize(
    ("hold", "values", "message"),
    [
        ("steps", [None, None, 5, None, 0, None], "empty at the start"),
        ("steps", [None, None, 5, None, None, None], "empty at the start"),
        ("linear", [1, 2, 3, None, None, None], "u is given for t from 0 to 2 only"),
    ],
)
def test_an_input_is_not_invented_beyond_its_samples(understood, hold, values, message):
    frame = pd.DataFrame({"t": range(6), "h": range(6), "u": values})
    with pytest.raises(harness.InputError, match=message):
        understood(
            frame,
            {"inputs": {"u": hold}, "equations": ["h_t = u + s"], "corrections": {"s": ["h"]}},
        )


def test_times_must_share_their_origin_and_their_unit_with_the_model(understood):
    serial = pd.DataFrame({"t": 45_300 + np.arange(9), "h": range(9)})
    with pytest.raises(harness.InputError, match="Count both from the same origin"):
        understood(serial, {"conditions": [{"at": {"t": 0}, "equation": "h = 0"}]}, time_unit="d")
    with pytest.raises(harness.InputError, match="in months, which cannot be converted"):
        understood(pd.DataFrame({"t (months)": range(9), "h": range(9)}), time_unit="d")


def test_too_many_measurements_are_refused_before_any_fit(understood, tmp_path):
    frame = pd.DataFrame({"t": np.arange(150_001.0), "h": np.arange(150_001.0)})
    found = understood(frame)
    assert "150,001 measurements, and the limit" in found.notes[-1]
    assert len(understood(frame, {"domain": {"t": [1, 150_000]}}).notes) == 1
    with pytest.raises(harness.InputError, match="the limit for a fit is 150,000"):
        harness.fit(found.model, frame, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("count", [60, 400, 3000])
def test_the_gaps_that_random_points_leave_are_no_cause_to_refuse_them(count):
    model = {"coordinates": ["x", "y"], "fields": ["h"], "equations": ["h_xx + h_yy = 0"]}
    for x, y in np.random.default_rng(0).random((12, 2, count)):
        assert harness.preview(model, {"x": x, "y": y, "h": x * y}).experiments
