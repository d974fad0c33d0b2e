"""Gymnasium environments: thin wrappers round the pure `reset`, `step` and `observe`, which are public too.

`gymnasium.make("bldgctl.gym:Building-v0", building="SB1")`, or `gymnasium.make_vec` with `num_envs`.
"""

import logging
import os
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, ClassVar

import equinox as eqx
import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bldgctl.building.directory import Root, open_building
from bldgctl.building.times import Span
from bldgctl.control.env import actions, core, observation
from bldgctl.control.env.core import State, Task, complain, make_task
from bldgctl.control.env.observation import LIMIT, paper_features, present
from bldgctl.control.env.scenario import STEP, Exogenous, Scenario, make_scenario
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.policies.file import interface
from bldgctl.control.policies.registry import controllable_twin
from bldgctl.control.policies.user import checked_vector, observation_and_info, vector_fault
from bldgctl.control.settings import read_settings
from bldgctl.errors import InputError
from bldgctl.twin.inputs import steps

__all__ = ["BuildingEnv", "BuildingVectorEnv", "complain", "observe", "reset", "step"]

log = logging.getLogger(__name__)

Info = dict[str, Any]
Outcome = tuple[State, Any, Info]
"""States, observations and their info, each with a first axis for the environments."""
_makers: set[int] = set()
"""The ids of processes that have made an environment. A forked process inherits its parent's."""
_exact = jax.default_matmul_precision("highest")
"""A GPU would otherwise multiply matrices in TF32. As a decorator, it leaves the caller's settings alone."""
reset, step, observe = _exact(core.reset), _exact(core.step), _exact(observation.observe)


@eqx.filter_jit
def _reset(task: Task, series: Exogenous, keys: Any, first: Any, length: int) -> Outcome:
    def one(key: Any, first: Any) -> Outcome:
        state = reset(task, series, key, first, length)
        return state, *observation_and_info(present(task, series, state))

    return jax.vmap(one)(keys, first)


@eqx.filter_jit
def _step(task: Task, series: Exogenous, states: State, vectors: Any, repeat: int) -> Outcome:
    def one(state: State, vector: Any) -> Outcome:
        state, scores = jax.lax.scan(lambda state, _: step(task, series, state, vector), state, length=repeat)
        observation, readings = observation_and_info(present(task, series, state))
        score = {name: values.sum() for name, values in scores._asdict().items()}
        score = {
            f"{name}_term" if name in ("comfort", "cost", "carbon", "air_quality") else name: v
            for name, v in score.items()
        }
        return state, observation, readings | score

    return jax.vmap(one)(states, vectors)


@eqx.filter_jit
def _observe(task: Task, series: Exogenous, states: State) -> Outcome:
    return states, *jax.vmap(lambda state: observation_and_info(present(task, series, state)))(states)


def _replaced(old: Outcome, new: Outcome, mask: Any) -> Outcome:
    """`old`, with the environments of `mask` from `new`. Their entries that `new` lacks are 0."""
    new = (*new[:2], {name: new[2].get(name, 0 * value) for name, value in old[2].items()})
    return jax.tree.map(lambda a, b: jnp.where(mask.reshape(-1, *[1] * (a.ndim - 1)), b, a), old, new)


class _SharedEnv:
    """What both environments share. `state` has a first axis for the environments."""

    state: State | None = None
    """A value: keep it, and assign it back, to save and to branch an episode."""
    np_random: np.random.Generator

    @_exact
    def __init__(
        self,
        building: str | None = None,
        *,
        root: Root = None,
        backend: str = "reduced",
        start: str | None = None,
        days: float = 7,
        hold: int = 1,
        settings: Mapping[str, Any] | None = None,
        occupancy_seed: int = 0,
        render_mode: None = None,
    ) -> None:
        """Load a building's twin as an environment.

        Args:
            building: Its name; by default the one last worked on.
            root: The folder of buildings.
            backend: The model of its zones: "reduced", "grid" or "modnn".
            start: When every episode starts, in local time; by default a random training day.
            days: The length of an episode.
            hold: Five-minute steps in each `step`. Their rewards are summed.
            settings: Sections that replace those of control.yaml.
            occupancy_seed: Draws each day's people and forecast errors.
            render_mode: Gymnasium passes it. Nothing is rendered.
        """
        if _makers - {os.getpid()}:
            raise InputError(
                "JAX hangs in a forked process. Leave out vectorization_mode, which runs all environments as "
                'one batch and is quicker; or add vector_kwargs={"context": "spawn"}.'
            )
        _makers.add(os.getpid())
        twin = controllable_twin(open_building(building, root), backend)
        chosen = read_settings(twin.building, settings)
        spans = default_split(twin).train
        self._hold, self._length = hold, len(steps(twin, start or spans[0].start, days))
        if hold < 1 or self._length % hold:
            raise InputError(f"hold must divide an episode's {self._length} steps, and {hold} does not.")
        self.task = make_task(twin, chosen, backend, every_lever=False)

        def period_from(start: str | None) -> Scenario:
            index = None if start is None else steps(twin, start, days)
            own = spans if index is None else [Span(index[0], index[-1] + STEP)]
            return make_scenario(twin, chosen, own, occupancy_seed, stamped_at_end=False)

        self._period_from, self._usual = period_from, period_from(start)
        self._use(self._usual)
        self._warned: set[str] = set()
        if not len(self.starts):
            raise InputError(f"No run of training days is {days:g} days long. Give fewer days, or a start.")

        names: Any = interface(twin, self.task, paper_features, self.task.actions)
        groups = names["air_handlers"] or ["zones"]
        own = [f"{handler}@{name}" for handler in groups for name in names["air_handler_columns"]]
        self.observation_names = [*names["common_columns"], *own]
        self.action_names = actions.action_columns(self.task.actions, groups)
        self._spaces = (
            Box(-LIMIT, LIMIT, (len(self.observation_names),)),
            Box(-1, 1, (len(self.action_names),)),
        )

    def _use(self, period: Scenario) -> None:
        self.series, self._times, self.starts = period.series, period.index, period.episodes(self._length)

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s", text)

    def _apply_options(self, options: Info, known: Sequence[str] = ("start",)) -> None:
        """Take the options of a reset of every environment."""
        for key in options.keys() - set(known):
            self._warn(key, f"reset ignores the option '{key}'. It takes {' and '.join(known)}.")
        start = options.get("start")
        self._use(self._usual if start is None else self._period_from(start))

    @_exact
    def _fresh(self, sources: Sequence[tuple[np.random.Generator, int]]) -> Outcome:
        """New episodes. Each source is a random generator, and the number of episodes that it draws."""
        keys = np.vstack([each.integers(2**32, size=(n, 2), dtype=np.uint32) for each, n in sources])
        first = np.hstack([each.choice(self.starts, n) for each, n in sources])
        return _reset(self.task, self.series, keys, first, self._length)

    @_exact
    def _next(self, vectors: Any) -> Outcome:
        if self.state is None or self._truncated().all():
            raise gymnasium.error.ResetNeeded(
                "Call reset() before step(), and again when an episode is truncated."
            )
        if fault := vector_fault(vectors):
            self._warn("clipped", f"An action was clipped, and no later one is reported: {fault}")
        return _step(self.task, self.series, self.state, jnp.asarray(vectors), self._hold)

    def _keep(self, outcome: Outcome) -> tuple[Any, Info]:
        self.state, observations, info = outcome
        info = {name: np.array(value) for name, value in info.items()}
        return np.array(observations), info | {"time": self._times[np.asarray(self.state.row)].to_numpy()}

    def _truncated(self) -> Any:
        assert self.state is not None
        return np.asarray(self.state.row) >= np.asarray(self.state.end)


class BuildingEnv(_SharedEnv, gymnasium.Env):
    """One building. Actions run from -1 to 1; `action_names` and `observation_names` name the columns.

    Its options are `root`, `backend`, `start`, `days`, `hold`, `settings` and `occupancy_seed`, which
    docs/environment.md describes.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(self, building: str | None = None, **options: Any) -> None:
        super().__init__(building, **options)
        self.observation_space, self.action_space = self._spaces

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        """`options={"start": "2023-07-10"}` starts this episode then."""
        super().reset(seed=seed)
        self._apply_options(options or {})
        return jax.tree.map(itemgetter(0), self._keep(self._fresh([(self.np_random, 1)])))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        vector = checked_vector(action, len(self.action_names))
        observation, info = jax.tree.map(itemgetter(0), self._keep(self._next(vector[None])))
        return observation, float(info.pop("reward")), False, bool(self._truncated()[0]), info


class BuildingVectorEnv(_SharedEnv, VectorEnv):
    """`num_envs` episodes in one batch. Each restarts on the step after it ends."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(self, building: str | None = None, *, num_envs: int = 1, **options: Any) -> None:
        super().__init__(building, **options)
        self.num_envs = num_envs
        self._own_random: dict[int, np.random.Generator] = {}
        """For the environments that were given seeds of their own."""
        self.single_observation_space, self.single_action_space = self._spaces
        self.observation_space, self.action_space = (batch_space(space, num_envs) for space in self._spaces)

    @_exact
    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
        """`seed` may be a list. `options` takes a `start`, or a `reset_mask` of the environments to reset."""
        options = options or {}
        mask = np.asarray(options.get("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool or not mask.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, with at least one True.")
        if not mask.all() and (self.state is None or "start" in options):
            raise InputError("The first reset, and one with a start, must be of every environment.")
        self._seed(seed, mask)
        if mask.all():
            self._apply_options(options, ("start", "reset_mask"))
        outcome = self._new_episodes(mask)
        if self.state is not None and not mask.all():
            outcome = _replaced(_observe(self.task, self.series, self.state), outcome, mask)
        observations, info = self._keep(outcome)
        return observations, _marked(info, mask)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        vectors = checked_vector(actions, self.num_envs, len(self.action_names))
        never = np.zeros(self.num_envs, bool)
        ended = never if self.state is None else self._truncated()
        outcome = self._new_episodes(ended) if ended.all() else self._next(vectors)
        if ended.any() and not ended.all():
            outcome = _replaced(outcome, self._new_episodes(ended), ended)
        observations, info = self._keep(outcome)
        rewards = info.pop("reward", np.zeros(self.num_envs)).astype(float)
        return observations, rewards, never, self._truncated(), _marked(info, ~never)

    def _seed(self, seed: int | Sequence[int | None] | None, mask: Any) -> None:
        if isinstance(seed, int):
            super().reset(seed=seed)
            self._own_random = {n: each for n, each in self._own_random.items() if not mask[n]}
        elif seed is not None:
            if np.shape(seed) != (self.num_envs,):  # type: ignore[arg-type]
                raise InputError(f"seed must be an int, or a list of {self.num_envs}.")
            given = {n: int(each) for n, each in enumerate(seed) if each is not None and mask[n]}
            self._own_random |= {n: seeding.np_random(each)[0] for n, each in given.items()}

    def _new_episodes(self, mask: Any) -> Outcome:
        if not self._own_random:
            return self._fresh([(self.np_random, self.num_envs)])
        own = {n: each for n, each in self._own_random.items() if mask[n]}
        return self._fresh([(own.get(n, self.np_random), 1) for n in range(self.num_envs)])


def _marked(info: Info, mask: Any) -> Info:
    """Gymnasium marks which environments have each entry."""
    return info | {f"_{name}": mask.copy() for name in info}


gymnasium.register(
    "Building-v0", f"{__name__}:BuildingEnv", vector_entry_point=f"{__name__}:BuildingVectorEnv"
)
