"""What the selectors share: the choice of a minimum on a grid."""

import numpy as np

from jaxpresmooth.bandwidths._selection import first_minimum


def test_the_first_of_minima_that_only_rounding_parts_is_taken_in_float32():
    assert first_minimum(np.array([2, 1 + 2e-7, 1, 1.5], "f")) == 1
    assert first_minimum(np.array([2, 1 + 1e-5, 1, 1.5], "f")) == 2
