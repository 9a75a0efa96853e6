import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from methods.core.networks.batches import Batches, Pool, updated_losses

POOLS = ((Pool(500, 20), Pool(7, 7)),)


def test_a_batchs_loss_is_unbiased_and_varies_less_when_few_rows_make_up_the_loss():
    random = np.random.default_rng(0)
    squares = random.exponential(size=507)
    squares[:3] = 1000

    def estimates(importance):
        ((rows, factors),) = Batches(POOLS, importance).draw(random, 4000, [squares])
        assert (rows[:, 20:] == np.arange(500, 507)).all()
        assert np.allclose(factors[:, 20:], 1)
        return (factors**2 * squares[rows])[:, :20].mean(axis=1)

    even, weighted = estimates(0.0), estimates(0.5)
    for each in (even, weighted):
        assert abs(each.mean() - squares[:500].mean()) < 4 * each.std() / np.sqrt(len(each))
    assert weighted.std() < even.std() / 10


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(0, 1e12), min_size=2, max_size=40), st.floats(0, 0.99), st.integers(1, 40)
)
def test_no_row_is_out_of_reach_or_counts_without_bound(losses, importance, batch):
    pool = Pool(len(losses), min(batch, len(losses)))
    batches = Batches(((pool,),), importance)
    ((rows, factors),) = batches.draw(np.random.default_rng(0), 5, [np.array(losses)])
    assert rows.shape == factors.shape == (5, pool.batch)
    assert 0 <= rows.min() <= rows.max() < pool.size
    assert 0 < factors.min() <= factors.max() <= (1 - importance) ** -0.5 + 1e-9


def test_running_losses_approach_each_rows_own_whatever_its_factor():
    random, batches = np.random.default_rng(0), Batches(POOLS, 0.5)
    squares, losses = random.exponential(size=507), batches.first_losses()
    for _ in range(60):
        (batch,) = drawn = batches.draw(random, 100, losses)
        # Of ½ (f r)², for a chunk that stopped early.
        gradient = (batch.factors * squares[batch.rows])[:90]
        losses = updated_losses(losses, drawn, [gradient])
    assert np.allclose(losses[0], squares, rtol=0.01)


def test_whole_batches_need_no_factors():
    batches = Batches(((Pool(7, 7),),), 0.5)
    assert batches.draw(np.random.default_rng(0), 2, batches.first_losses())[0].factors is None
