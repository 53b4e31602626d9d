import numpy as np
import pytest
import tensorflow as tf

from countem_tf.models.taps import padded_taps, plain_taps


def operands(num_rows):
    rng = np.random.default_rng(0)
    return [rng.normal(size=shape) for shape in [(3, 4, 4), 4, (num_rows, 4)]]


def row_by_row(taps, bias, rows, shift):
    found = [
        rows[at] @ taps[0] + rows[at + shift] @ taps[1] + rows[at + 2 * shift] @ taps[2] + bias
        for at in range(len(rows) - 2 * shift)
    ]
    return np.reshape(found, (-1, 4))


@pytest.mark.parametrize("shift", [1, 3])
@pytest.mark.parametrize("steps", [1, 2, 3, 4, 7, 10])
@pytest.mark.parametrize("form", [plain_taps, padded_taps])
def test_each_form_equals_the_three_products(form, steps, shift):
    taps, bias, rows = operands(steps * shift)
    found = form(*map(tf.constant, (taps, bias, rows, shift)))
    if form is padded_taps:
        rows = np.pad(rows, [(shift, shift), (0, 0)])
    np.testing.assert_allclose(found, row_by_row(taps, bias, rows, shift), atol=1e-12)


@pytest.mark.parametrize(("num_rows", "shift"), [(5, 1), (9, 3), (2, 3)])
def test_the_gradients_equal_finite_differences(num_rows, shift):
    given, differences = tf.test.compute_gradient(
        lambda *values: padded_taps(*values, shift), [*map(tf.constant, operands(num_rows))]
    )
    for found, expected in zip(given, differences, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)
