"""The cost of ten times the observations, latent draws or members, on the noisy ode."""

import pytest

import harness


@pytest.mark.parametrize(
    ("method", "name", "values"),
    [
        ("gp", "observations", [4000, 40000]),
        ("lvm-gp", "observations", [4000, 40000]),
        ("lvm-gp-laplace", "observations", [4000, 40000]),
        ("ensemble", "observations", [4000, 40000]),
        ("lvm-gp", "lvm-gp.latent_draws", [4, 40]),
        ("ensemble", "ensemble.members", [10, 100]),
    ],
)
def test_growth(method, name, values, tmp_path, benchmark, figure):
    """Each size gets a new worker, whose peak memory includes its engine."""

    def costs(value):
        results = harness.run(
            "ode", method, vary={name: [value]}, seeds="0-1", jobs=1, out=tmp_path
        )
        assert results.ok
        return results.runs[-1].metrics["run"]

    small, large = costs(values[0]), benchmark.pedantic(costs, values[1:])
    for kind, metric in {"time": "fit_seconds", "memory": "peak_mb"}.items():
        figure(f"growth-{method}-{name.rpartition('.')[2]}-{kind}", large[metric] / small[metric])
