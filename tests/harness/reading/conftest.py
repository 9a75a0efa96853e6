import pytest

import harness

FALL = {
    "coordinates": ["t"],
    "fields": ["h"],
    "equations": ["h_tt = -9.81 + s"],
    "corrections": {"s": ["h_t"]},
}


@pytest.fixture
def understood(tmp_path):
    """The preview of some data: a file's text, a path or a DataFrame. `model` changes entries."""

    def call(data, model=None, **settings):
        if isinstance(data, str | bytes):
            content, data = data, tmp_path / "data.txt"
            data.write_bytes(content.encode() if isinstance(content, str) else content)
        return harness.preview(FALL | (model or {}) | {"data": settings}, data)

    return call


@pytest.fixture
def series(understood):
    """Each experiment's rows of coordinates and h."""

    def call(*arguments, **settings):
        tasks = understood(*arguments, **settings).experiments
        seen = {label: task.observations["h"] for label, task in tasks.items()}
        return {
            label: [
                [*point, value]
                for point, value in zip(each.points.tolist(), each.values.tolist(), strict=True)
            ]
            for label, each in seen.items()
        }

    return call
