import pytest

from harness.running.plan import plan
from tests import toys


def test_lists_cover_the_cases_that_exist(capsys):
    jobs = plan("ode, channel,ode", "ensemble", regime="all", physics="known", seeds="1,0,1")
    assert [(job.run.regime, job.run.seed) for job in jobs] == [
        (regime, seed) for regime in ("noisy", "clean", "sparse") for seed in (1, 0)
    ]
    assert "channel" in capsys.readouterr().err


def test_a_runs_name_changes_with_all_that_decides_it_and_nothing_else():
    def name(method="ensemble", **options):
        return plan("ode", method, **options)[0].run.name

    others = [
        {"seeds": 1},
        {"regime": "clean"},
        {"physics": "known"},
        {"preset": "smoke"},
        {"settings": ["ensemble.steps=7"]},
        {"method": "bpinn"},
    ]
    assert len({name()[-12:], *(name(**each)[-12:] for each in others)}) == 7
    assert name(settings=["ensemble.steps=7"]) == name(settings={"ensemble.steps": 7})
    assert name(settings=["ensemble.optimiser=soap"]) == name()


@pytest.mark.parametrize(
    ("problem", "regime", "expected"),
    [
        (
            "ode",
            "clean",
            {"width": 64, "correction_width": 64, "steps": 20000, "beta": 1e-5, "decay": 0.7},
        ),
        ("ode", "noisy", {"width": 64, "steps": 20000, "beta": 0.05, "mean_phase": 0.5}),
        (
            "reaction-diffusion",
            "noisy",
            {"width": 128, "correction_width": 64, "steps": 10000, "beta": 0.5},
        ),
        ("channel", "clean", {"width": 64, "correction_width": 32, "beta": 1e-6}),
        ("channel", "noisy", {"correction_width": 50, "beta": 0.5}),
        (
            "cavity",
            "clean",
            {
                "width": 128,
                "correction_width": 128,
                "correction_depth": 3,
                "steps": 50000,
                "beta": 1e-8,
                "decay": 0.9,
            },
        ),
    ],
)
def test_the_paper_preset_is_as_the_paper_states(problem, regime, expected):
    common = {
        "depth": 3,
        "latent": 20,
        "optimiser": "adam",
        "learning_rate": 1e-3,
        "correction": "latent",
        "fourier_frequencies": 0,
        "weight_penalty": 0,
    }
    assert (common | expected).items() <= plan(problem, "lvm-gp", regime=regime, preset="paper")[
        0
    ].run.settings.items()


def test_a_sweep_keeps_each_methods_runs_together():
    def methods(**options):
        return [job.run.method for job in plan("ode", "gp,data-only", **options)]

    assert methods(vary="noise=0.01,0.02") == ["gp", "gp", "data-only", "data-only"]
    assert methods(regime="noisy,clean") == ["gp", "data-only"] * 2


def test_the_laplace_method_builds_on_the_run_of_lvm_gp_with_its_settings():
    def jobs(*settings):
        return plan("ode", "lvm-gp,lvm-gp-laplace", settings=settings)

    first, second = jobs("lvm-gp-laplace.draws=10")
    assert (first.builds_on, second.builds_on) == (None, first.run.name)
    first, second = jobs("lvm-gp-laplace.steps=7")
    assert second.builds_on == jobs("lvm-gp.steps=7")[0].run.name != first.run.name


def test_a_subclass_does_not_inherit_a_first_stage():
    class Changed(toys.Shifted):
        name = "changed"

    parent, child = plan(toys.Decay(), [toys.Shifted(), Changed()])
    assert parent.builds_on
    assert child.builds_on is None


def test_thorough_is_standard_but_for_what_it_lists():
    usual, thorough = (
        {job.run.method: job.settings for job in plan("reaction-diffusion", "all", preset=preset)}
        for preset in ("standard", "thorough")
    )
    assert [name for name in usual if usual[name] != thorough[name]] == ["bpinn"]
    assert thorough["bpinn"].samples > usual["bpinn"].samples
    assert thorough["bpinn"].width == usual["bpinn"].width
