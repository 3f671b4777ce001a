"""A model gets only what it opts in to."""

import math
from dataclasses import dataclass, replace

import pytest
from scipy import special

import volkern_schema as schema
from tests import builders as b
from volkern.api import models
from volkern.models.model import Drivers
from volkern.models.spikes import surviving_share
from volkern.models.variance import VarianceFactor
from volkern.parameters import VOLATILITY, Parameter

REVERSION = 2.0


@dataclass(frozen=True)
class Reverting:
    """x is an Ornstein-Uhlenbeck process, so exp(x) is no martingale and has no Heston formula."""

    vol: float
    affine = None

    @property
    def drivers(self):
        return Drivers((VarianceFactor(self.vol**2, 0, 0, 0, 0),), reversion=REVERSION)

    @property
    def marginals(self):
        return (self,)

    def starting_at(self, variances):
        return Reverting(math.sqrt(variances[0]))

    def integrated_variance(self, time):
        return self.vol**2 * time

    def deviation(self, time):
        return math.sqrt(self.integrated_variance(time) * surviving_share(2 * REVERSION * time))

    def log_moment(self, power, time):
        return (power * self.deviation(time)) ** 2 / 2

    def parameters(self, horizon):
        return {VOLATILITY: Parameter(0.0, self.vol, -self.vol)}

    def moved(self, key, by):
        return replace(self, vol=self.vol + by)


@pytest.fixture(autouse=True)
def _reverting(monkeypatch):
    monkeypatch.setitem(models.MODELS, schema.BlackScholes, lambda given: Reverting(given.vol))


def exact_put(vol):
    deviation, forward = Reverting(vol).deviation(1), 100 * math.exp(0.03)
    z = math.log(100 / forward) / deviation
    held = forward * math.exp(deviation**2 / 2) * special.ndtr(z - deviation)
    return math.exp(-0.05) * (100 * special.ndtr(z) - held)


def test_a_new_model_gets_paths_and_greeks_and_no_heston_controls():
    answer = b.answer(model=b.black_scholes(0.6), greeks=["vega"], tolerance=0.02)
    assert (answer.details["method"], answer.details["controls"]) == ("monte_carlo", 0)
    b.assert_within_error(answer.price, exact_put(0.6), at_most=0.02)
    vega = (exact_put(0.6001) - exact_put(0.5999)) / 0.0002
    b.assert_within_error(answer.greeks["vega"], vega, at_most=0.01 * vega)


@pytest.mark.parametrize(
    ("method", "field"),
    [
        ("fourier", "method.type"),
        ({"type": "conditional_pde", "variant": "transfer"}, "method.variant"),
    ],
)
def test_it_is_refused_what_needs_a_transform(method, field):
    assert b.refusal(b.request(model=b.black_scholes(), method=method)).field == field
