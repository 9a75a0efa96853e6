import numpy as np
from scipy.sparse import diags_array, kronsum
from scipy.sparse.linalg import splu

from problems.paper.cavity import linear


def laplacian(size):
    line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    return kronsum(line, line).tocsr()


def test_nested_dissection_fills_in_far_less_than_the_order_of_the_rows():
    axis = np.linspace(0, 1, 129) ** 2
    order = linear.nested_dissection(np.reshape(np.meshgrid(axis, axis), (2, -1)), axis)
    assert sorted(order) == list(range(129**2))
    matrix = laplacian(129)
    banded, dissected = (
        splu(each.tocsc(), permc_spec="NATURAL").nnz for each in (matrix, matrix[order][:, order])
    )
    assert dissected < banded / 3


def test_factors_are_reused_for_a_similar_matrix_and_renewed_for_another(monkeypatch):
    calls = []
    monkeypatch.setattr(linear, "splu", lambda *a, **k: calls.append(1) or splu(*a, **k))
    random, solver, base = np.random.default_rng(0), linear.RecyclingSolver(), laplacian(20)
    for change, factorisations in ((0.0, 1), (0.01, 1), (1000.0, 2)):
        matrix, rhs = base + diags_array(change * random.random(400) ** 8), random.random(400)
        residual = matrix @ solver.solve(matrix, rhs) - rhs
        assert np.linalg.norm(residual) < 2e-6 * np.linalg.norm(rhs)
        assert len(calls) == factorisations
