"""A wrong entry is explained in the terms of its file, and never in the validator's."""

import pytest

import harness
from harness.reading.model_file import read_model

MODEL = {"coordinates": ["t"], "fields": ["h"], "equations": ["h_t = -k*h"], "parameters": {"k": 1}}


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"fields": "h"}, "fields = 'h' must be a list in square brackets"),
        ({"fields": [3]}, "fields[1] = 3 must be text in quotes"),
        ({"fields": []}, "fields = [] needs at least 1 in its list"),
        ({"parameters": {"k": {"min": 0}}}, "parameters.k.guess is missing; add it"),
        (
            {"parameters": {"k": "fast"}},
            "parameters.k = 'fast' must be a number or a table, as in { name = value }",
        ),
        (
            {"parameters": {"k": {"guess": 0, "min": 1}}},
            "parameters.k = {'guess': 0, 'min': 1}: the guess must lie strictly between min "
            "and max",
        ),
        ({"inputs": {"u": "step"}}, "inputs.u = 'step' must be 'steps', 'linear' or 'smooth'"),
        ({"domain": {"t": [0]}}, "domain.t[2] is missing; add it"),
        ({"data": {"header": 0}}, "data.header = 0 must be at least 1"),
        ({"data": {"missing": -999}}, "data.missing = -999 must be a list in square brackets"),
        ({"data": {"group": 1.5}}, "data.group = 1.5 must be text in quotes or a whole number"),
        ({"data": {"noise": {"h": -1}}}, "data.noise.h = -1 must be at least 0"),
    ],
)
def test_a_wrong_entry_is_told_what_it_must_be(entries, message):
    with pytest.raises(harness.InputError) as refusal:
        read_model(MODEL | entries)
    assert str(refusal.value) == f"Invalid model: {message}."


@pytest.mark.parametrize("method", harness.catalogue().methods.values(), ids=lambda each: each.name)
def test_every_count_among_the_settings_has_a_limit(method):
    counts = [n for n, each in method.settings_type.model_fields.items() if each.annotation is int]
    assert counts
    for name in counts:
        with pytest.raises(harness.InputError, match=f"{name} = 1000000000 must be at most"):
            method.settings(**{name: 10**9})
