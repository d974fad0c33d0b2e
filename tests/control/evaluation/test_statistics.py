import numpy as np
import pytest
from scipy import signal, stats

from bldgctl.control.evaluation import statistics


@pytest.mark.parametrize("memory", [0.0, 0.6])
def test_intervals_cover_the_truth_though_weather_lasts(memory):
    days = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(600, 48)))[:, 20:]
    covered = np.mean([low < 0 < high for low, high in map(statistics.interval, days)])
    assert 0.92 < covered < 0.99
    assert np.mean([statistics.p_value(each) < 0.05 for each in days]) == pytest.approx(1 - covered)


def test_with_no_memory_it_is_the_paired_t_test():
    days = np.array([1.0, 3.0, 0.5, 2.5, -0.5, 4.0, 1.0, 2.0])
    test = stats.ttest_1samp(days, 0)
    assert statistics.interval(days) == pytest.approx(test.confidence_interval())
    assert statistics.p_value(days) == pytest.approx(test.pvalue)
    assert statistics.interval(days[:2]) is None


def test_a_gain_that_is_the_same_every_day_is_certain():
    baseline = -np.random.default_rng(0).uniform(1, 9, 10)
    assert statistics.gain_interval(0.8 * baseline, baseline) == pytest.approx([20, 20])


def test_the_breakdown_gives_hourly_rates_for_each_degree():
    outside, day = np.tile([-0.5, 10.2, 10.9], 4), np.repeat(np.arange(4), 3)
    baseline = dict.fromkeys(statistics.BREAKDOWN, np.full(12, 2.0))
    own = dict.fromkeys(statistics.BREAKDOWN, np.where(outside > 0, 1.5, 2.0))
    cold, mild = statistics.by_outside_temperature(own, baseline, outside, day, 0.5)
    assert (cold["outside_c"], cold["steps"], mild["outside_c"], mild["steps"]) == (-1, 4, 10, 8)
    assert cold["gas_kwh"] == {"baseline": 4, "policy": 4, "saving_pct": 0, "p_value": None}
    assert mild["gas_kwh"] == {"baseline": 4, "policy": 3, "saving_pct": 25, "p_value": 0}


def test_seasons_are_blocks_so_a_gain_that_differs_between_them_is_still_sure():
    random, seasons = np.random.default_rng(0), np.repeat(np.arange(4), 7)
    means = np.array([9.0, 1.0, -3.0, 5.0])[seasons]
    found = np.array([statistics.interval(means + random.normal(size=28), seasons) for _ in range(400)])
    assert 0.93 < np.mean((found[:, 0] < 3) & (found[:, 1] > 3)) < 0.999
    assert np.median(np.ptp(found, axis=1)) < 1.3 < 8 < np.ptp(statistics.interval(means))


@pytest.mark.parametrize("memory", [0.0, 0.6])
@pytest.mark.parametrize("seasons", [None, np.repeat(np.arange(4), 7)])
def test_a_gain_that_comes_every_sunday_is_no_matter_of_chance(seasons, memory):
    kinds = np.tile([16, 16, 16, 16, 16, 12, 0], 4)
    weather = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(600, 48)))[:, 20:]
    days = weather + 70 * (kinds == 0)
    found = np.array([statistics.interval(each, seasons, kinds) for each in days])
    with_no_pattern = np.mean(
        [low < 0 < high for low, high in (statistics.interval(w, seasons) for w in weather)]
    )
    assert np.mean((found[:, 0] < 10) & (found[:, 1] > 10)) == pytest.approx(with_no_pattern, abs=0.02)
    assert np.median(np.ptp(found, axis=1)) < 3 < 15 < np.ptp(statistics.interval(days[0], seasons))


def test_the_ensembles_spread_widens_the_interval():
    baseline, others = -np.random.default_rng(0).uniform(1, 9, 10), [17, 23] * 4
    half = 3 * stats.t.ppf(0.975, 8)
    assert statistics.gain_interval(0.8 * baseline, baseline, others=others) == pytest.approx(
        [20 - half, 20 + half]
    )


def test_a_base_near_zero_gives_no_percentage():
    outside, day = np.tile([0.5, 10.5], 4), np.repeat(np.arange(4), 2)
    baseline = dict.fromkeys(statistics.BREAKDOWN, np.where(outside > 5, 1e-6, 2.0))
    own = dict.fromkeys(statistics.BREAKDOWN, np.ones(8))
    cold, mild = statistics.by_outside_temperature(own, baseline, outside, day, 0.5)
    assert (cold["gas_kwh"]["saving_pct"], mild["gas_kwh"]["saving_pct"]) == (50, None)
