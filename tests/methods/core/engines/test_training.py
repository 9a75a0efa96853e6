import numpy as np
import pytest

from methods import METHODS
from methods.core.engines import soap
from methods.core.networks.layers import SPLINES, flat, unflat
from methods.core.networks.settings import NetworkSettings
from problems import PROBLEMS


def test_soap_solves_a_badly_conditioned_problem_that_unrotated_steps_do_not():
    random = np.random.default_rng(0)
    rotation = np.linalg.qr(random.standard_normal((8, 8)))[0]
    curvature = rotation @ np.diag(np.logspace(0, -4, 8)) @ rotation.T
    target = random.standard_normal((8, 3))

    def error(refresh):
        weights, state = np.zeros((8, 3)), soap.start((8, 3))
        for step in range(1, 401):
            direction, state = soap.direction(state, curvature @ (weights - target), step, np)
            weights -= 0.05 * (1 - step / 400) * direction
            state = soap.refresh(state, np) if refresh and step % soap.REFRESH_EVERY == 1 else state
        return np.abs(weights - target).max()

    assert error(refresh=True) < 0.02 < 0.2 < error(refresh=False)


def test_stacking_matrices_of_several_shapes_changes_no_direction():
    random = np.random.default_rng(0)
    shapes = {"a.0": (4, 3), "a.1": (2, 5), "b.0": (80, 2), SPLINES: (90, 2)}
    like = {name: np.zeros((2, *shape)) for name, shape in shapes.items()}
    stacks = soap.Soap(like, np)
    together = stacks.start()
    apart = {name: soap.start(each.shape, name != SPLINES) for name, each in like.items()}
    for step in range(1, 90):
        gradients = {name: random.standard_normal(each.shape) for name, each in like.items()}
        direction, together = stacks.direction(together, flat(gradients), step)
        for name, found in unflat(direction, like).items():
            expected, apart[name] = soap.direction(apart[name], gradients[name], step, np)
            assert np.allclose(found, expected, atol=1e-5)
        # By then the gradients span every direction, so the bases are unique.
        if step in (60, 80):
            together = stacks.refresh(together)
            apart = {name: soap.refresh(each, np) for name, each in apart.items()}


def test_the_staircase_is_the_papers_schedule():
    settings = NetworkSettings(schedule="staircase", learning_rate=1e-3, decay=0.7)
    assert np.allclose(
        settings.learning_rates(np.array([0, 999, 1000, 2500])), [1e-3, 1e-3, 7e-4, 4.9e-4]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("lvm-gp", {}),
        ("bpinn", {}),
        ("ensemble", {}),
        ("ensemble", {"optimiser": "adam", "steps": 900}),
        ("ensemble", {"optimiser": "gauss-newton", "steps": 10}),
        ("lvm-gp", {"optimiser": "gauss-newton", "steps": 40}),
    ],
)
def test_known_physics_recovers_the_growth_rate_with_a_spread(name, changes):
    method, task = METHODS[name], PROBLEMS["ode"].task("clean", "known", 100)
    fit = method.fit(
        task, method.settings("smoke", ("noise-free", "ode", "ode.clean"), **changes), 100
    )
    rate = method.sample(task, fit, np.array([[0.5]]), 100)["lam"]
    assert rate.mean() == pytest.approx(1.5, abs=0.05)
    assert 0 < rate.std() < 0.1


def test_each_member_is_its_own_network():
    method, task = METHODS["ensemble"], PROBLEMS["ode"].task("clean", "known", 100)
    few, more = (
        method.fit(task, method.settings("smoke", steps=30, members=count, optimiser="adam"), 0)
        for count in (2, 3)
    )
    assert len(few.arrays["weights.fields.0"]) == 2
    assert len({member.tobytes() for member in more.arrays["weights.fields.0"]}) == 3
