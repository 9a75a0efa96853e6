import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from problems import PROBLEMS
from problems.paper.cavity import Cavity
from problems.paper.cavity.flow import CELLS, LID_SPEED, solve_cavity, splines
from problems.paper.cavity.solver import Flow, solve


def newtonian(lid):
    def walls(x, y):
        return np.stack([np.where(np.isclose(y, 1), lid(x), 0.0), np.zeros_like(x)])

    return splines(solve(Flow(0.01, 1.0, walls), 32))


@pytest.mark.slow
@pytest.mark.parametrize("index", [0.7, 1.5])
def test_a_manufactured_power_law_flow_converges_at_the_elements_order(index):
    import jax
    import jax.numpy as jnp

    def velocity(p):
        # From a stream function whose shear vanishes nowhere, so that the viscosity is smooth.
        slope = jax.grad(lambda q: q[1] ** 2 + 0.03 * jnp.sin(3 * q[0]) * jnp.sin(4 * q[1]))(p)
        return jnp.array([slope[1], -slope[0]])

    def pressure(p):
        return jnp.sin(2 * p[0]) * jnp.cos(p[1])

    def stress(p):
        shear = jax.jacfwd(velocity)(p) + jax.jacfwd(velocity)(p).T
        return 0.1 * ((shear**2).sum() / 2) ** ((index - 1) / 2) * shear

    def force(p):
        convection = jax.jacfwd(velocity)(p) @ velocity(p)
        return (
            convection + jax.grad(pressure)(p) - jnp.trace(jax.jacfwd(stress)(p), axis1=1, axis2=2)
        )

    def on_arrays(function):
        compiled = jax.jit(jax.vmap(function, out_axes=-1))
        return lambda x, y: np.array(compiled(np.c_[x.ravel(), y.ravel()])).reshape(-1, *x.shape)

    errors = []
    with jax.enable_x64():
        flow = Flow(0.1, index, on_arrays(velocity), on_arrays(force))
        for cells in (8, 16):
            found = solve(flow, cells)
            x, y = np.meshgrid(found["axis"], found["axis"], indexing="ij")
            errors.append(
                [
                    np.std(np.array([found["u"], found["v"]]) - flow.wall_velocity(x, y)),
                    np.std(found["p"] - on_arrays(pressure)(x, y)[0]),
                ]
            )
    velocity_order, pressure_order = np.log2(np.divide(*errors))
    assert velocity_order > 2.8
    assert pressure_order > 1.8
    assert errors[1][0] < 1e-4


def test_centrelines_match_an_independent_solution():
    along = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
    middle, reference = np.full(5, 0.5), PROBLEMS["cavity"].reference
    u, v = reference(np.c_[middle, along])["u"], reference(np.c_[along, middle])["v"]
    assert np.allclose(
        u / LID_SPEED, [-0.0836, -0.1678, -0.2271, 0.0387, 0.5052], rtol=0, atol=2e-4
    )
    assert np.allclose(v / LID_SPEED, [0.1633, 0.2152, 0.0344, -0.2511, -0.1830], rtol=0, atol=2e-4)


@pytest.mark.slow
def test_another_mesh_gives_the_same_velocity():
    grid = PROBLEMS["cavity"].grid()
    reference, coarser = PROBLEMS["cavity"].reference(grid), splines(solve_cavity(CELLS * 3 // 4))
    for name in "uv":
        assert np.abs(coarser[name].ev(*grid.T) - reference[name] / LID_SPEED).max() < 5e-4
    assert reference["p"].mean() == pytest.approx(0, abs=1e-15)


def test_newtonian_flow_matches_ghia(public_data):
    flow = newtonian(lambda x: (x > 0) & (x < 1))
    u, v = (pd.read_csv(public_data / f"ghia1982_re100_{name}.csv") for name in "uv")
    # The table's own grid limits it to about 1% of the lid's speed.
    assert np.abs(flow["u"].ev(0.5, u["y"]) - u["u"]).max() < 0.012
    assert np.abs(flow["v"].ev(v["x"], 0.5) - v["v"]).max() < 0.012


def test_newtonian_flow_matches_comsol(public_data):
    flow = newtonian(lambda x: 8 * x * (1 - x))
    x, y, u, v, _ = np.loadtxt(public_data / "lid_driven_a8.dat", comments="%", encoding="utf-8").T
    for name, values in (("u", u), ("v", v)):
        assert np.linalg.norm(flow[name].ev(x, y) - values) < 3e-3 * np.linalg.norm(values)


def test_observations_from_the_cache_are_the_references_and_need_no_splines():
    problem = PROBLEMS["cavity"]
    for _ in range(2):
        for name, seen in problem.observe("clean", 100).items():
            assert np.array_equal(seen.values, problem.reference(seen.points)[name])
    script = (
        "import sys, harness; harness.catalogue().problems['cavity'].observe('clean', 100); "
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_subclass_with_another_reference_is_observed_in_that():
    class Still(Cavity):
        def reference(self, points):
            return dict.fromkeys("uvp", np.zeros(len(points)))

    assert not Still().observe("clean", 100)["u"].values.any()
