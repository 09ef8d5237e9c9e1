import numpy as np

from simulators.kernels.runtime import elementary
from simulators.kernels.runtime.cache import entry_point


@entry_point
def logarithms(x, out):
    for i in range(x.size):
        out[0, i], out[1, i] = elementary.log(x[i]), elementary.log1p(x[i])


def test_logarithms_are_numpys_to_the_last_digits():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 2000), np.linspace(0.01, 3, 2000), 1 + np.geomspace(1e-15, 1, 99)])
    out = np.empty((2, x.size))
    logarithms(x, out)
    np.testing.assert_allclose(out, [np.log(x), np.log1p(x)], rtol=5e-16)
