import numpy as np
import pytest

from brainshift.numerics.edge_directions import edge_directions


@pytest.mark.parametrize("degrees", [0, 30, 90, 180])
def test_the_product_of_two_edges_is_the_second_legendre_polynomial_of_their_angle(degrees):
    places, inside = np.moveaxis(np.indices((5, 5, 5), np.float32), 0, -1), np.ones((5, 5, 5), bool)
    first, across, cosine = np.array([2, 1, 2]) / 3, np.array([1, 2, -2]) / 3, np.cos(np.radians(degrees))
    second = 7 * (cosine * first + np.sin(np.radians(degrees)) * across)
    one, other = (edge_directions(places @ slope, inside)[:, 2, 2, 2] for slope in (first, second))
    assert one @ other / (one @ one) == pytest.approx((3 * cosine**2 - 1) / 2, abs=1e-5)
