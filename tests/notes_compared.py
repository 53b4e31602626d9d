"""How pinned notes are compared."""

import numpy as np


def assert_same_notes(found, stored):
    assert len(stored) > 100
    # Onsets of one chord may swap places within the tolerance.
    found, stored = (rows[np.lexsort((rows[:, 0], rows[:, 2]))] for rows in (found, stored))
    np.testing.assert_array_equal(found[:, 2], stored[:, 2])
    np.testing.assert_allclose(found[:, :2], stored[:, :2], atol=1e-4)
    np.testing.assert_allclose(found[:, 3], stored[:, 3], atol=1)
