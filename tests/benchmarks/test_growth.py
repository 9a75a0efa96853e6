"""The cost of ten times the observations, latent draws, members or grid points."""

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


def test_growth_with_the_grid(tmp_path, benchmark, figure):
    """Two species in a square, on 5,200 and on 52,900 points."""
    plain = type(harness.catalogue().every_problem["fitzhugh-nagumo"])

    def costs(shape):
        class OnGrid(plain):
            name, samples, starts = f"grid-{shape[0]}", shape, plain.starts[:1]

        results = harness.run(OnGrid(), "gp", jobs=1, out=tmp_path)
        assert results.ok
        return results.runs[-1].metrics["run"]

    small, large = costs((20, 20, 13)), benchmark.pedantic(costs, [(46, 46, 25)])
    for kind, metric in {"time": "fit_seconds", "memory": "peak_mb"}.items():
        figure(f"growth-gp-grid-{kind}", large[metric] / small[metric])
