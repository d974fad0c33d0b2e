"""A small building for the control tests. They share spans, so that they share compiled programs."""

import shutil

import equinox as eqx
import jax
import numpy as np

from bldgctl.building.times import parse_span
from bldgctl.control.env import core as environment
from bldgctl.control.env.scenario import make_scenario

ZONE = "America/Los_Angeles"
DAYS = ("--start", "2023-04-10", "--days", 3)
"""Monday to Wednesday of a held-out week."""
SPAN = parse_span("2023-04-10/2023-04-13", ZONE)
SAC = {"steps": 1200, "train": ["2023-04-17/2023-04-24"]}
DEVICES = """devices:
  - {name: East, type: air_handler}
  - {name: West, type: air_handler}
  - {name: HWS, type: boiler}
  - {name: A, type: vav, room: A, air_handler: East}
  - {name: B, type: vav, room: B, air_handler: East}
  - {name: C, type: vav, room: C, air_handler: West}
"""


def copy_to(building, root):
    return shutil.copytree(building.path, root / building.name)


def world(twin, settings, span=SPAN, seed=0):
    """As the Gymnasium environment has them."""
    task = environment.make_task(twin, settings, every_lever=False)
    return task, make_scenario(twin, settings, [span], seed, stamped_at_end=False)


reset = eqx.filter_jit(environment.reset)


def begin(task, period, hour=0, steps=864):
    """The state at some hour of the period's first day."""
    first = np.int32(period.first[0] + 12 * hour)
    return reset(task, period.series, jax.random.PRNGKey(0), first, np.int32(steps))


@eqx.filter_jit
def play(task, series, state, vectors):
    """The last state, and each step's state and score."""

    def one(state, vector):
        state, score = environment.step(task, series, state, vector)
        return state, (state, score)

    last, (states, scores) = jax.lax.scan(one, state, vectors)
    return last, states, scores
