import numpy as np
import pytest

from harness.running.plan import plan
from harness.solving.transfer import transfer_draws


@pytest.mark.slow
def test_the_transfer_of_a_long_record_is_right_and_does_not_sample_all_of_it(monkeypatch):
    (job,) = plan("ode", "gp", vary={"observations": [2000]})
    fit, grid = job.method.fit(job.task, job.settings, 0), job.problem.grid()
    sample, asked = type(job.method).sample_of, []

    def counted(self, names, task, fit, points, *arguments, **options):
        asked.append(len(points))
        return sample(self, names, task, fit, points, *arguments, **options)

    monkeypatch.setattr(type(job.method), "sample_of", counted)
    draws = transfer_draws(job.problem.transfer, job.method, job.task, fit, grid, 0)["u_transfer"]
    truth = job.problem.reference(grid)["u_transfer"]
    assert np.linalg.norm(draws.mean(0) - truth) < 0.02 * np.linalg.norm(truth)
    assert 0 < sum(asked) < 2000
