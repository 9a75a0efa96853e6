import pytest

import harness


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("equations", "equation"), "Did you mean 'equations'"),
        (("-g + s", "-gg + s"), "Unknown name 'gg'. Did you mean 'g'"),
        (("-g + s", "-g + sinn(s)"), "Did you mean 'sin'"),
        (("group", "grop"), "Did you mean 'group'"),
        (("{ h =", "{ hh ="), "Did you mean 'h'"),
        (('"falling.csv"', "falling.csv"), "not valid TOML.*line 12"),
        (("g = 9.81", "g = { min = 0 }"), "guess"),
    ],
)
def test_mistakes_in_a_model_file_are_pointed_at(tmp_path, examples, change, message):
    (tmp_path / "model.toml").write_text((examples / "falling.toml").read_text().replace(*change))
    with pytest.raises(harness.InputError, match=rf"model\.toml.*{message}"):
        harness.fit(tmp_path / "model.toml")
