import itertools

import numpy as np
import pytest

from bldgctl.neural.checks import mmd, violation
from bldgctl.neural.early_stopping import PATIENCE, ROUND, fit


def test_trv_sums_the_kelvin_hours_that_are_out_of_order():
    recorded = np.full(4, 20.0)
    cooled, heated = np.array([19, 21, 20, 18.0]), np.array([22, 23, 17, 20.0])
    assert violation(cooled, recorded, heated, 0.25) == (1 + 3) * 0.25
    assert violation(recorded - 1, recorded, recorded + 1, 0.25) == 0


def test_mmd_of_two_points_by_hand():
    # Standardised, the points are at -1 and 1, so the bandwidth is 2; the other cloud is at 1 and 3.
    near, far = np.exp(-0.5), np.exp(-2)
    expected = np.sqrt((1 + near) - (1 + 2 * near + far) / 2)
    assert mmd(np.array([[-5.0], [5]]), np.array([[5.0], [15]])) == pytest.approx(expected)


def test_mmd_sees_a_reversed_response_whatever_the_units():
    random = np.random.default_rng(0)
    heat = random.normal(size=300)
    measured, right, wrong = (
        np.stack([heat, slope * heat + random.normal(0, 0.3, 300)], 1) for slope in (1, 1, -1)
    )
    assert mmd(measured, measured) == pytest.approx(0, abs=1e-6)
    assert mmd(measured, wrong) > 5 * mmd(measured, right)
    assert mmd(measured * [1000, 1], wrong * [1000, 1]) == pytest.approx(mmd(measured, wrong))


def distance(weights, shared, target):
    return (weights["x"] - target) ** 2


def descend(best_at, steps):
    """Two folds' copies walk up from 0 and the whole one walks down. The folds score best at `best_at`."""
    taken = []
    scorers = [lambda weights: 1 + abs(float(weights["x"]) - best_at)] * 2
    batches = itertools.repeat(np.array([100, 100, -100], np.float32))
    return fit({"x": np.zeros((), np.float32)}, distance, None, batches, scorers, steps, taken.append), sum(
        taken
    )


def test_training_stops_after_the_folds_get_worse_and_keeps_the_copy_that_saw_everything():
    found, taken = descend(2.0, 1000)
    assert found.weights["x"] == pytest.approx(-2, abs=0.3)
    assert found.folds == pytest.approx([1 + abs(found.weights["x"] + 2)] * 2, abs=1e-4)
    assert taken == found.steps + PATIENCE * ROUND < 1000


def test_no_more_steps_are_taken_than_asked():
    found, taken = descend(2.0, ROUND + 3)
    assert found.steps == taken == ROUND + 3
