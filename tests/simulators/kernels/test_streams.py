import numpy as np

from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.bits import rough_inverse_root
from simulators.kernels.runtime.cache import entry_point


@entry_point
def fill_with_uniforms(state, out):
    for i in range(len(out)):
        out[i] = uniform(state, 0, 1)


@entry_point
def fill_with_logs_and_roots(points, order, out):
    for i in range(len(points)):
        out[0, i], out[1, i] = minus_log(points[i]), rough_inverse_root(points[i], order)


def logs_and_roots(points, order=5):
    out = np.empty((2, len(points)))
    fill_with_logs_and_roots(points, order, out)
    return out


def test_the_generator_gives_the_reference_words_of_xoshiro256pp():
    # From the state 1, 2, 3, 4, as in the test of the rand_xoshiro crate, which took them from the authors' C code.
    words = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
    draws = np.empty(len(words))
    fill_with_uniforms(np.array([1, 2, 3, 4], dtype=np.uint64), draws)
    assert draws.tolist() == [((word >> 12) + 0.5) / 2**52 for word in words]


def test_the_series_gives_the_logarithm():
    points = np.concatenate([np.geomspace(2.0**-53, 0.5, 2000), 1 - np.geomspace(2.0**-53, 0.5, 2000), [0.5**0.5]])
    np.testing.assert_allclose(logs_and_roots(points)[0], -np.log(points), rtol=2e-15)


def test_the_rough_root_is_within_its_bound():
    points = np.geomspace(1e-9, 1e9, 500)
    for order in (4, 5):
        # A chord misses log2 by at most 0.0861, once on the way in and once on the way out.
        errors = np.log2(logs_and_roots(points, order)[1] * points ** (1 / order))
        assert -1e-12 < errors.min() < errors.max() < 0.0861 * (1 + 1 / order)
