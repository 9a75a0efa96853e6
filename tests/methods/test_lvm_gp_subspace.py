import numpy as np
import pytest

from methods.lvm_gp_laplace.subspace import _leading


@pytest.mark.parametrize("shape", [(40, 30), (30, 40), (30, 3000), (3000, 30)])
def test_the_leading_directions_are_singular_vectors_at_the_cost_of_the_shorter_side(
    shape, monkeypatch
):
    random, rank = np.random.default_rng(0), min(shape)
    left, right = (np.linalg.qr(random.normal(size=(size, rank)))[0] for size in shape)
    singular = 0.5 ** np.arange(rank)
    sizes, eigh = [], np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda gram: sizes.append(len(gram)) or eigh(gram))
    values, vectors = _leading((left * singular) @ right.T, 10, random)
    assert values == pytest.approx(singular[:10], rel=1e-6)
    assert np.abs(vectors.T @ right[:, :10]) == pytest.approx(np.eye(10), abs=1e-6)
    assert max(sizes) <= rank


def test_a_sketch_spans_the_leading_directions_and_keeps_their_sizes_roughly():
    random = np.random.default_rng(0)
    left, right = (np.linalg.qr(random.normal(size=(size, 300)))[0] for size in (300, 400))
    singular = 0.7 ** np.arange(300)
    values, vectors = _leading((left * singular) @ right.T, 20, random)
    assert np.abs(np.log(values / values[0] / singular[:20])).max() < 0.6
    assert np.linalg.norm(vectors.T @ right[:, :10], axis=0) == pytest.approx(1, abs=1e-3)
