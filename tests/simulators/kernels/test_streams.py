import numba
import numpy as np

from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.bits import rough_inverse_root


def test_the_generator_gives_the_reference_words_of_xoshiro256pp():
    # From the state 1, 2, 3, 4, as in the test of the rand_xoshiro crate, which took them from the authors' C code.
    words = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
    state = np.array([1, 2, 3, 4], dtype=np.uint64)
    assert [uniform(state, 0, 1) for _ in words] == [((word >> 12) + 0.5) / 2**52 for word in words]


def test_the_series_gives_the_logarithm():
    points = np.concatenate([np.geomspace(2.0**-53, 0.5, 2000), 1 - np.geomspace(2.0**-53, 0.5, 2000), [0.5**0.5]])
    np.testing.assert_allclose([minus_log(u) for u in points], -np.log(points), rtol=2e-15)


def test_the_rough_root_is_within_its_bound():
    root = numba.njit(lambda x, order: rough_inverse_root(x, order))
    for order in (4, 5):
        for x in np.geomspace(1e-9, 1e9, 500):
            # A chord misses log2 by at most 0.0861, once on the way in and once on the way out.
            assert -1e-12 < np.log2(root(x, order) * x ** (1 / order)) < 0.0861 * (1 + 1 / order)
