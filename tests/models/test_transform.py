import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from volkern.models.affine import Affine
from volkern.models.jumps import Jumps
from volkern.models.variance import VarianceFactor


def up_to(high):
    return st.sampled_from([0.0, 1e-9]) | st.floats(1e-3, high)


factors = st.builds(
    VarianceFactor,
    up_to(1),
    up_to(10),
    up_to(1),
    up_to(3),
    st.sampled_from([-1, 1]) | st.floats(-1, 1),
)
jumps = st.builds(Jumps, up_to(3), st.floats(-0.3, 0.1), up_to(0.3), up_to(0.2), st.floats(-2, 2))


def by_ode(model, periods, exponents):
    f, j, state = model.factor, model.jumps, np.zeros(2, complex)
    mean_jump = np.exp(j.mean + j.std**2 / 2) / (1 - j.correlation * j.variance_mean) - 1

    def slopes(_, state, u):
        b = state[1]
        jump = np.exp(u * j.mean + (u * j.std) ** 2 / 2) / (
            1 - j.variance_mean * (j.correlation * u + b)
        )
        level = f.kappa * f.theta * b + j.intensity * (jump - 1 - u * mean_jump)
        return level, (u * u - u) / 2 + (f.rho * f.sigma * u - f.kappa) * b + (f.sigma * b) ** 2 / 2

    for period, u in zip(periods[::-1], exponents[::-1], strict=True):
        state = solve_ivp(
            slopes, (0, period), state, "DOP853", args=(u,), rtol=1e-11, atol=1e-12
        ).y[:, -1]
    return state[0] + state[1] * f.v0


@given(factors, jumps, st.floats(0.003, 15), st.floats(0, 40), st.sampled_from([0, 0.3, 1]))
def test_the_transform_solves_its_riccati_equations(factor, jumps, time, omega, first):
    """Logarithms are compared, so a wrong branch would show."""
    model, u = Affine((factor,), jumps), 0.5 + 1j * omega
    periods, exponents = [time / 3, time], [first + 0j if first != 0.3 else u, u * (1 - first / 2)]
    found = model.log_transform(periods, [np.array([each]) for each in exponents])[0]
    assert found == pytest.approx(by_ode(model, periods, exponents), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(("rho", "power"), [(0.8, 2), (0.3, 4), (-0.7, -1), (1, 1.5)])
def test_a_moment_blows_up_when_it_is_said_to(rho, power):
    factor = VarianceFactor(0.04, 0.5, 0.04, 1.0, rho)
    [time] = factor.explosion_time(np.array([power]))
    early, late = (
        factor.riccati(np.array([power + 0j]), time * s).loading.real for s in (0.9, 0.99999)
    )
    assert 0 < early < 1e3 < 1e4 < late
