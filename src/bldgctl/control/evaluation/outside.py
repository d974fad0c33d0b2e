"""Policies in EnergyPlus, through the same controllers that would run a real building."""

import pandas as pd

from bldgctl.building import fields as f
from bldgctl.building.times import Span
from bldgctl.control.controller import Controller
from bldgctl.control.env.scenario import STEP
from bldgctl.control.evaluation.bench import Bench, Trace
from bldgctl.control.policies.base import Policy
from bldgctl.energyplus.backend import open_backend
from bldgctl.errors import InputError
from bldgctl.progress import progress


def run_outside(bench: Bench, policy: Policy | None, name: str) -> Trace:
    """Run a policy on the bench's days; None leaves the building to its own controls.

    The controller gets what the building logs. The true head counts reach the scoring alone.
    """
    building, rows = bench.setup.twin.building, []
    controller = None if policy is None else Controller(bench.setup, policy, name)
    # The twin stamps a step with its end, so its spans begin a step before their first row.
    spans = [Span(start - STEP, end - STEP) for start, end in bench.period.spans]
    with (
        open_backend(building, spans) as backend,
        progress(f"{name} in EnergyPlus", len(bench.times)) as done,
    ):
        for _ in spans:
            time, readings = backend.reset()
            chosen = () if controller is None else controller.changes
            if unknown := [key for key in chosen if key not in backend.own]:
                raise InputError(
                    f"{name} sets {unknown[0]}, which the EnergyPlus model of {building.name} does not have. "
                    "Take that lever out of actions.optional in control.yaml."
                )
            while backend.steps_left:
                answer = {} if controller is None else controller.step(time, readings)
                applied = backend.own | {key: answer[key] for key in chosen}
                time, readings = backend.step(applied)
                people = {f.column(zone, f.OCCUPANCY): heads for zone, heads in backend.people.items()}
                rows.append(applied | readings | people)
                done(1)
    return bench.score_table(pd.DataFrame(rows))
