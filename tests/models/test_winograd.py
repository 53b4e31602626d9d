import numpy as np
import pytest
import tensorflow as tf

from countem_tf.models.winograd import paired_taps


@pytest.mark.parametrize("shift", [1, 3])
@pytest.mark.parametrize("steps", [1, 2, 3, 4, 7, 10])
def test_it_equals_the_three_products(steps, shift):
    rng = np.random.default_rng(0)
    taps, bias, rows = (rng.normal(size=shape) for shape in [(3, 4, 4), 4, (steps * shift, 4)])
    expected = [
        rows[at] @ taps[0] + rows[at + shift] @ taps[1] + rows[at + 2 * shift] @ taps[2] + bias
        for at in range(len(rows) - 2 * shift)
    ]
    found = paired_taps(tf.unstack(taps), tf.constant(bias))(tf.constant(rows), tf.constant(shift))
    np.testing.assert_allclose(found, np.reshape(expected, (-1, 4)), atol=1e-12)
