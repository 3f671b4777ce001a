"""Estimates of work follow what is then done. That is counted here, and never timed."""

import numpy as np
import pytest

from tests import builders as b
from volkern.api import tasks
from volkern.devices import open_device
from volkern.executors.threads import Threads
from volkern.methods.conditional_pde import sizes as pde
from volkern.methods.conditional_pde.layout import Load
from volkern.methods.method import PROMPT_WORK
from volkern.methods.monte_carlo import sizes as path_sizes
from volkern.paths.schemes import mcmc
from volkern.solve import driver
from volkern.transforms import filon

CPU = Threads(open_device("cpu"), 1)
PDE, FD = "conditional_pde", "finite_difference"
UNEVEN = (np.linspace(0.05, 1, 40) ** 2).tolist()
JUMPY = b.BATES | {"jump_intensity": 250, "jump_mean": 0, "jump_std": 0.001}
RIPPLED = b.BATES | {"jump_intensity": 20, "jump_mean": -0.3, "jump_std": 1e-4}


def spaced(low, high, count):
    return np.linspace(low, high, count).tolist()


def work(*arguments, **fields):
    return tasks.price(b.request(*arguments, **fields)).cost().work


def paying(times):
    return b.market(dividends=[{"time": 0.99 * time, "cash": 0.1} for time in times])


def simulated(model=b.STANDARD, market=None, **fields):
    request = {"model": model, "market": market or b.market(), "paths": 10**5, **fields}
    return tasks.simulate(request, CPU).cost().work


def rows(expiries):
    return {"strike": spaced(80, 120, 400), "expiry": np.resize(expiries, 400).tolist()}


def chain(model, expiries):
    return tasks.chain({"model": model, "market": b.market(), "right": "put", **rows(expiries)})


WITH_JUMPS = {
    "paths": lambda model: work(b.asian(fixings=1), model, method=b.paths(paths=10**6, steps=1)),
    "a rule": lambda model: work(
        b.vanilla(exercise=2), model, method=b.paths(paths=10**6, steps=2)
    ),
    "a simulation": lambda model: simulated(model, times=[1], steps=1),
}


@pytest.mark.parametrize("weigh", WITH_JUMPS.values(), ids=WITH_JUMPS)
def test_each_jump_counts_for_more_than_a_step(weigh):
    assert weigh(JUMPY) > 20 * weigh(JUMPY | {"jump_intensity": 0.1})


def test_spikes_count_as_jumps_do():
    rare, frequent = (
        simulated(b.COMMODITY | {"spike_intensity": intensity}, {"spot": 100}, times=[1], steps=1)
        for intensity in (0.1, 250)
    )
    assert frequent > 20 * rare


def test_the_controller_counts_jumps_against_its_work_limit(monkeypatch):
    limit = 2e8
    request = b.request(b.barrier(), JUMPY, method="monte_carlo", tolerance=1e-6)
    monkeypatch.setattr("volkern.methods.method.PATIENT_WORK", limit)
    paths = b.ENGINE.price(request).details["paths"]
    assert paths * JUMPY["jump_intensity"] * path_sizes.STEP_NANOSECONDS < limit / 4


@pytest.mark.parametrize("scheme", ["mcmc", "mcmc_smith"])
def test_tables_count_by_the_densities_that_they_hold(scheme):
    scheme = {"type": scheme, "cache_size": 4}
    request = {"model": b.heston(v0=0.0411), "market": b.market(), "paths": 1, "scheme": scheme}
    stream = tasks.simulate(request | {"times": [0.1, 0.3, 0.7, 1.5], "steps": 4}, CPU)
    mcmc._log_ratios.cache_clear()
    stream.joined()
    densities = mcmc._log_ratios.cache_info().misses
    assert stream.cost().work == pytest.approx(densities * mcmc._DENSITY_NANOSECONDS, rel=0.15)


def test_a_few_paths_that_need_many_tables_are_heavy():
    method = b.paths(scheme={"type": "mcmc", "cache_size": 40}, paths=64, steps=40)
    assert work(b.asian(fixings=UNEVEN), method=method) > 10 * work(
        b.asian(fixings=40), method=method
    )


GRIDS = {
    "plain": (b.american(), {}),
    "dividends": (b.american("call"), {"market": paying(UNEVEN)}),
    "a european's dividends": (b.vanilla(), {"market": paying(UNEVEN)}),
    "uneven dates": (b.vanilla(exercise=UNEVEN), {}),
    "reported times": (b.american(), {"boundary": {"times": UNEVEN[:-1]}, "tolerance": 0.01}),
    "a tolerance": (b.american(), {"tolerance": 2e-4}),
    "layers": (b.autocallable(observations=12, knock_in_monitoring=252), {}),
    "two factors": (b.american(), {"model": b.DOUBLE, "tolerance": 2e-3}),
}


@pytest.mark.parametrize(("contract", "fields"), GRIDS.values(), ids=GRIDS)
def test_a_grid_is_weighed_as_its_controller_weighs_its_first_round(contract, fields, monkeypatch):
    monkeypatch.setattr(pde, "_SOLVE_PLANNING", 0)
    monkeypatch.setattr(pde, "_PERIOD_PLANNING", 0)
    request = tasks.parse(tasks.schema.PriceRequest, b.request(contract, method=PDE, **fields))
    valuation = tasks.prepare(request).problem.valuation
    layout = pde.first_layout([valuation])
    first = layout.work(Load.of([valuation]), layout.sizes)
    assert first / 2 < pde.cost(valuation).work < 3 * first


@pytest.mark.parametrize("method", [PDE, FD, "monte_carlo"])
def test_dividends_count(method):
    contract = b.vanilla() if method == "monte_carlo" else b.american("call")
    one, many = (
        work(contract, market=paying(times), method=method)
        for times in ([0.5], spaced(0.01, 1, 300))
    )
    assert many > 5 * one


@pytest.mark.parametrize("method", [PDE, FD])
def test_a_tight_greek_is_weighed_by_the_rounds_that_it_takes(method, monkeypatch):
    def grown(*arguments):
        plan, added = grow(*arguments)
        rounds.append(added)
        return plan, added

    grow, rounds = driver._grown, []
    monkeypatch.setattr(driver, "_grown", grown)
    asked = {"method": method, "greeks": ["rho"]}
    task = tasks.price(b.request(b.american(), greek_tolerance=1e-3, **asked))
    task.run(CPU)
    assert work(b.american(), **asked) < sum(rounds)
    assert sum(rounds) / 6 < task.cost().work < 6 * sum(rounds)


def test_a_tight_greek_on_paths_is_weighed_up_to_its_own_work_limit():
    loose, tight = (work(b.asian(), greeks=["delta"], greek_tolerance=t) for t in (1e-2, 1e-4))
    assert 10 * loose < tight
    assert PROMPT_WORK < tight < 4 * PROMPT_WORK


@pytest.mark.parametrize("method", [PDE, FD])
@pytest.mark.parametrize("report", ["boundary", "surface"])
def test_reported_points_count(method, report):
    def reporting(variances):
        points = {"times": spaced(0.1, 0.9, 100), "variances": spaced(0.01, 0.04, variances)}
        spots = {"spots": spaced(80, 120, 100)} if report == "surface" else {}
        return work(b.american(), method=method, **{report: points | spots})

    points = 100 * 98 * (100 if report == "surface" else 1)
    assert reporting(100) - reporting(2) > 1e3 * points


def test_the_paths_of_a_real_world_study_count():
    few, many = (work(b.american(), real_world={"paths": paths}) for paths in (10**4, 2 * 10**6))
    assert many > 3 * few


def test_a_chain_is_weighed_by_the_panels_of_all_its_expiries(monkeypatch):
    def fit(*arguments):
        panels = fit_panels(*arguments)
        fitted.append(panels.slopes.size)
        return panels

    fit_panels, fitted, by_panel = filon.fit, [], []
    monkeypatch.setattr(filon, "fit", fit)
    for model, count in ((b.STANDARD, 10), (b.STANDARD, 200), (RIPPLED, 10), (RIPPLED, 200)):
        task = chain(model, spaced(0.11, 3, count))
        fitted.clear()
        task.run(CPU)
        by_panel.append(task.cost().work / sum(fitted))
    assert max(by_panel) < 4 * min(by_panel)


def test_ripples_count_in_a_formula():
    cliquet = {"type": "cliquet", "expiry": 1, "resets": 12, "local_cap": 0.02}
    assert work(cliquet, RIPPLED) > 5 * work(cliquet, b.BATES)


def test_a_fit_is_weighed_by_its_expiries():
    def fit(expiries):
        quotes = [
            {"strike": strike, "expiry": expiry, "implied_vol": 0.2}
            for strike, expiry in zip(*rows(expiries).values(), strict=True)
        ]
        return tasks.calibrate({"spot": 100, "quotes": quotes}).cost().work

    assert fit(spaced(0.5, 2, 100)) > 3 * fit([0.5, 2])
