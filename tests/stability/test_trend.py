"""Frequency offset and drift: exact without noise, and with the right uncertainties under noise."""

import math
from dataclasses import astuple
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.trend import errors
from pymeasure_omega import Accumulator, accumulate
from pymeasure_omega.simulation._clock import Clock
from pymeasure_omega.stability._clock_model import fit_clock_model
from pymeasure_omega.stability.noise._covariance import strengths
from pymeasure_omega.stability.trend._fit import fit_trend
from tests.support.power_law import records
from tests.support.tolerance import approx


@given(
    st.integers(1, 5),
    st.lists(st.tuples(st.integers(2, 40), st.integers(0, 3000), st.booleans()), max_size=60),
    st.lists(st.sampled_from([0, 1e-9, 1e-4, 1.0]), min_size=5, max_size=5),
)
def test_a_pure_drift_comes_back_under_any_noise_model(size, stretches, mixture):
    stretches = [(4, 0, False), *stretches]
    t = np.arange(size * sum(length + gap for length, gap, _ in stretches), dtype=float)
    phase, at, breaks = 1000 * t + 3 * t**2, 0, []
    for length, gap, broken in stretches:
        phase[at * size : (at + gap) * size] = np.nan
        if broken:
            breaks.append(at + gap)
            phase[at * size :] -= 123456
        at += gap + length
    blocks = accumulate(phase, 0.5, size)._replace(breaks=np.array(breaks, np.int64))
    trend = fit_trend(blocks, np.array(mixture)).trend
    assert trend.offset == approx(2000 + 6 * t[-1], rel=1e-8)
    assert trend.drift == approx(24, rel=1e-8)
    assert 0 <= trend.offset_uncertainty < math.inf
    assert 0 <= trend.drift_uncertainty < math.inf


@pytest.mark.parametrize("alpha", [2, 0])
def test_the_uncertainties_are_close_to_the_least_possible(alpha):
    n, tau0 = 10_000, 0.1
    trend = fit_trend(accumulate(np.zeros(n), tau0), strengths({alpha: 1.0}, tau0)).trend
    length = n * tau0
    if alpha == 2:  # a parabola through white phase
        sigma = math.sqrt(1 / (8 * math.pi**2 * tau0) / n)
        offset, drift = sigma * 12**0.5 / length, sigma * 720**0.5 / length**2
    else:  # a line through white frequency
        offset, drift = math.sqrt(0.5 / length), math.sqrt(6 / length**3)
    assert 1 <= trend.offset_uncertainty / offset < 1.05
    assert 1 <= trend.drift_uncertainty / drift < 1.05


@pytest.mark.parametrize("size", [1, 100])
def test_offsets_cost_no_precision(size):
    noise = Clock(1.0, {2: 8 * math.pi**2 * 1e-22}).take(200_000).phase  # 10 ps
    ramp = 1 + np.arange(len(noise)) * 2.0**-17
    plain = fit_clock_model(accumulate(noise, 1, size)).trend
    riding = fit_clock_model(Accumulator(1, size)._feed(ramp, noise)).trend
    assert abs(riding.offset - 2.0**-17 - plain.offset) < 0.05 * plain.offset_uncertainty
    assert abs(riding.drift - plain.drift) < 0.05 * plain.drift_uncertainty
    assert riding.drift_uncertainty / plain.drift_uncertainty == approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("noise", "layout"),
    [
        ("white PM", "gaps"),
        ("flicker PM", "whole"),
        ("white FM", "64 segments"),
        ("white FM", "3 segments"),
        ("random-walk FM", "gaps"),
    ],
)
def test_the_uncertainties_match_the_real_errors(noise, layout):
    spread = np.sqrt((errors(noise, layout, 100) ** 2).mean(axis=0))
    np.testing.assert_allclose(spread, 1, atol=0.3)


@pytest.mark.parametrize(
    "levels", [{0: 8e-24, -1: 4e-25, -2: 2e-27}, {-1: 1.0}, {-2: 1.0}], ids=str
)
def test_wander_is_not_mistaken_for_drift(levels):
    """The first is a quartz oscillator, whose random walk only just shows in its curves."""
    trends = [fit_clock_model(accumulate(x, 1)).trend for x in islice(records(levels, 600, 0), 120)]
    sizes = np.abs([trend.drift / trend.drift_uncertainty for trend in trends])
    assert np.isfinite(sizes).all()
    assert np.mean(sizes < 2) >= 0.88
    assert np.median(sizes) > 0.3  # 0.67 if exact


def test_wander_that_shows_only_between_segments_counts():
    assert np.mean(np.abs(errors("white PM + flicker FM", "64 segments", 50)) < 2) >= 0.88


def test_a_suspected_step_widens_the_uncertainties_but_does_not_move_the_trend():
    time = np.arange(4000.0)
    walk = 1e-11 * np.random.default_rng(4).standard_normal(4000).cumsum()
    blocks = accumulate(walk + 2e-12 * np.maximum(time - 2000, 0), 1.0)
    mixture = strengths({0: 2e-22}, 1.0)
    plain, wary = (fit_trend(blocks, mixture, suspects=at).trend for at in ([], [2000]))
    assert (wary.offset, wary.drift) == (plain.offset, plain.drift)
    assert 0.5 * wary.drift < wary.drift_uncertainty < 2 * wary.drift  # The true drift is zero.


def test_what_a_record_is_too_short_for_is_nan():
    def known(phase, size=1):
        trend = fit_clock_model(accumulate(phase, 1, size)).trend
        return [value for value in astuple(trend)[:4] if not math.isnan(value)]

    assert known([]) == known([1.0]) == known([math.nan] * 9) == []
    assert known([1.0, 3.0]) == known([1.0, 3.0], size=2) == [2.0]
    assert known([0.0, 1.0, 4.0]) == approx([2.0, 2.0])
