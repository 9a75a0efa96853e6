import pytest

from tools.cpu_torch import install, succeeds


@pytest.mark.parametrize(
    ("working", "last", "outcome"),
    [
        ({"--list-gpus", "torch==2.0+cpu"}, "--list-gpus", "has a GPU"),
        ({"torch==2.0+cpu", "uv"}, "torch==2.0+cpu", "Installed"),
        ({"uv", "torch==2.0"}, "--torch-backend cpu torch==2.0", "Installed"),
        ({"uv"}, "--torch-backend cpu torch==2.0", "No CPU build"),
        (set(), "uv", "No CPU build"),
    ],
)
def test_it_stops_at_the_first_source_that_has_a_cpu_build(working, last, outcome):
    tried = []
    said = install("2.0", lambda *command: tried.append(command) or command[-1] in working)
    assert " ".join(tried[-1]).endswith(last)
    assert outcome in said


def test_a_missing_program_is_a_failure_and_no_error(tmp_path):
    assert not succeeds(str(tmp_path / "nvidia-smi"))
