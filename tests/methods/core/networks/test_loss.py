import numpy as np
from scipy import special

from methods.core.networks.loss import pseudo_huber


def test_the_pseudo_huber_loss_is_scipys():
    misfits = np.array([-50.0, -0.2, 0.0, 1e-4, 0.03, 7.0])
    assert np.allclose(pseudo_huber(misfits, 0.03) ** 2, 2 * special.pseudo_huber(0.03, misfits))
