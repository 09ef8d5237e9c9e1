"""The models written by hand for JAX, solved by diffrax or by a plain scan."""

import os

# Small loops then compile to one kernel each, and diffrax makes no checks: both are the fastest settings.
os.environ["XLA_FLAGS"] = (
    "--xla_cpu_multi_thread_eigen=false --xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=10000000"
)
os.environ["EQX_ON_ERROR"] = "nan"

import diffrax
import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)

ALPHA, GAMMA = 0.2174, 0.4651


def hospital_slopes(x, R_t, p_hospital, gamma_h, mu_h, N):
    """S, E, I, H and the deaths so far. Nothing reads R, so it is left out."""
    infection, onset, leaving = R_t * GAMMA * x[0] * x[2] / N, ALPHA * x[1], GAMMA * x[2]
    in_bed = p_hospital * leaving - (gamma_h + mu_h) * x[3]
    return [-infection, infection - onset, onset - leaving, in_bed, mu_h * x[3]]


def by_scan(slopes, first, days, steps=1):
    """Return the states at days 0, 1, ..., by the classical Runge–Kutta method with so many ``steps`` a day."""
    h = 1 / steps

    def step(x, t):
        a = slopes(t, x)
        b = slopes(t + h / 2, x + h / 2 * a)
        c = slopes(t + h / 2, x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + slopes(t + h, x + h * c))
        return x, x

    return jnp.vstack([first, jax.lax.scan(step, first, h * jnp.arange(days * steps))[1][steps - 1 :: steps]])


def by_diffrax(slopes, first, days, tolerance=None, forward=False, most=128):
    """The same by Tsit5: in steps of a day, or adaptively to a ``tolerance``."""
    times = jnp.arange(days + 1.0)
    controller = diffrax.PIDController(rtol=tolerance, atol=tolerance) if tolerance else diffrax.ConstantStepSize()
    most = most if tolerance else days
    return diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, x, _: slopes(t, x)),
        diffrax.Tsit5(),
        0.0,
        float(days),
        1.0,
        first,
        saveat=diffrax.SaveAt(ts=times) if tolerance else diffrax.SaveAt(t0=True, steps=True),
        stepsize_controller=controller,
        adjoint=diffrax.ForwardMode() if forward else diffrax.RecursiveCheckpointAdjoint(checkpoints=most),
        max_steps=most,
        throw=False,
    ).ys


def negative_binomial(y, mean, dispersion):
    size, gammaln = 1 / dispersion, jax.scipy.special.gammaln
    constant = gammaln(y + size) - gammaln(size) - gammaln(y + 1.0)
    return (constant + y * jnp.log(mean / (size + mean)) + size * jnp.log(size / (size + mean))).sum()
