import numpy as np
import pytest

from methods.lvm_gp_laplace.subspace import _leading


@pytest.mark.parametrize("shape", [(40, 30), (30, 40), (30, 3000), (3000, 30), (300, 400)])
def test_the_leading_directions_are_singular_vectors_at_the_cost_of_the_shorter_side(
    shape, monkeypatch
):
    random, rank = np.random.default_rng(0), min(shape)
    left, right = (np.linalg.qr(random.normal(size=(size, rank)))[0] for size in shape)
    singular = 0.5 ** np.arange(rank)
    sizes, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda gram: sizes.append(len(gram)) or eigh(gram))
    values, vectors = _leading((left * singular) @ right.T, 10)
    assert values == pytest.approx(singular[:10], rel=1e-6)
    assert np.abs(vectors.T @ right[:, :10]) == pytest.approx(np.eye(10), abs=1e-6)
    assert max(sizes) <= rank
