"""Gymnasium environments: thin wrappers round the pure `reset`, `step` and `observe`, which are public too.

`gymnasium.make("bldgctl.gym:Building-v0", building="SB1")`, or `gymnasium.make_vec` with `num_envs`.
"""

from collections.abc import Mapping
from operator import itemgetter
from typing import Any, ClassVar

import equinox as eqx
import gymnasium
import jax
import jax.numpy as jnp
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bldgctl.building.directory import Root, open_building
from bldgctl.building.times import Span
from bldgctl.control.env import actions, core, observation
from bldgctl.control.env.core import State, Task, complain, make_task
from bldgctl.control.env.observation import LIMIT, paper_features, present
from bldgctl.control.env.scenario import STEP, Exogenous, make_scenario
from bldgctl.control.evaluation.held_out import default_split
from bldgctl.control.policies.file import interface
from bldgctl.control.policies.registry import controllable_twin
from bldgctl.control.policies.user import checked_vector, observation_and_info
from bldgctl.control.settings import read_settings
from bldgctl.errors import InputError
from bldgctl.twin.inputs import steps

__all__ = ["BuildingEnv", "BuildingVectorEnv", "complain", "observe", "reset", "step"]

Info = dict[str, Any]
_exact = jax.default_matmul_precision("highest")
"""A GPU would otherwise multiply with ten bits. The caller's own JAX settings are left alone."""
reset, step, observe = _exact(core.reset), _exact(core.step), _exact(observation.observe)


@eqx.filter_jit
def _reset(task: Task, series: Exogenous, keys: Any, first: Any, length: int) -> tuple[State, Any, Info]:
    def one(key: Any, first: Any) -> tuple[State, Any, Info]:
        state = reset(task, series, key, first, length)
        return state, *observation_and_info(present(task, series, state))

    return jax.vmap(one)(keys, first)


@eqx.filter_jit
def _step(task: Task, series: Exogenous, states: State, vectors: Any, repeat: int) -> tuple[State, Any, Info]:
    def one(state: State, vector: Any) -> tuple[State, Any, Info]:
        state, scores = jax.lax.scan(lambda state, _: step(task, series, state, vector), state, length=repeat)
        observation, readings = observation_and_info(present(task, series, state))
        score = {name: values.sum() for name, values in scores._asdict().items()}
        score = {
            f"{name}_term" if name in ("comfort", "cost", "carbon", "air_quality") else name: v
            for name, v in score.items()
        }
        return state, observation, readings | score

    return jax.vmap(one)(states, vectors)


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
        """Episodes last `days`, from `start` or else from a random training day. A step is `hold` times five
        minutes. Each section of `settings` replaces that of control.yaml.
        """
        twin = controllable_twin(open_building(building, root), backend)
        chosen = read_settings(twin.building, settings)
        spans = default_split(twin).train
        index = steps(twin, start or spans[0].start, days)
        if hold < 1 or len(index) % hold:
            raise InputError(f"hold must divide an episode's {len(index)} steps, and {hold} does not.")
        if start is not None:
            spans = [Span(index[0], index[-1] + STEP)]
        self.task = make_task(twin, chosen, backend, every_lever=False)
        period = make_scenario(twin, chosen, spans, occupancy_seed, stamped_at_end=False)
        self.series, self._times = period.series, period.index
        self._hold, self._length, self.starts = hold, len(index), period.episodes(len(index))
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

    @_exact
    def _begin(self, count: int) -> tuple[Any, Info]:
        keys = self.np_random.integers(2**32, size=(count, 2), dtype=np.uint32)
        first = self.np_random.choice(self.starts, count)
        return self._keep(*_reset(self.task, self.series, keys, first, self._length))

    @_exact
    def _advance(self, vectors: Any) -> tuple[Any, Info]:
        if self.state is None or self._truncated().any():
            raise gymnasium.error.ResetNeeded(
                "Call reset() before step(), and again when an episode is truncated."
            )
        return self._keep(*_step(self.task, self.series, self.state, jnp.asarray(vectors), self._hold))

    def _keep(self, state: State, observations: Any, info: Info) -> tuple[Any, Info]:
        self.state = state
        time = self._times[np.asarray(state.row)].to_numpy()
        return np.array(observations), {name: np.array(value) for name, value in info.items()} | {
            "time": time
        }

    def _truncated(self) -> Any:
        assert self.state is not None
        return np.asarray(self.state.row) >= np.asarray(self.state.end)


class BuildingEnv(_SharedEnv, gymnasium.Env):
    """Actions run from -1 to 1; `action_names` and `observation_names` give the order of the columns."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": []}  # type: ignore[misc]

    def __init__(self, building: str | None = None, **options: Any) -> None:
        super().__init__(building, **options)
        self.observation_space, self.action_space = self._spaces

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        return jax.tree.map(itemgetter(0), self._begin(1))

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        vector = checked_vector(action, len(self.action_names))
        observation, info = jax.tree.map(itemgetter(0), self._advance(vector[None]))
        return observation, float(info.pop("reward")), False, bool(self._truncated()[0]), info


class BuildingVectorEnv(_SharedEnv, VectorEnv):
    """`num_envs` episodes in one batch. They end together, and restart on the step after that."""

    metadata: ClassVar[dict[str, Any]] = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # type: ignore[misc]

    def __init__(self, building: str | None = None, *, num_envs: int = 1, **options: Any) -> None:
        super().__init__(building, **options)
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = self._spaces
        self.observation_space, self.action_space = (batch_space(space, num_envs) for space in self._spaces)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        observations, info = self._begin(self.num_envs)
        return observations, self._masked(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, Info]:
        vectors, never = (
            checked_vector(actions, self.num_envs, len(self.action_names)),
            np.zeros(self.num_envs, bool),
        )
        ended = self.state is not None and self._truncated().all()
        observations, info = self._begin(self.num_envs) if ended else self._advance(vectors)
        rewards = info.pop("reward", np.zeros(self.num_envs)).astype(float)
        return observations, rewards, never, self._truncated(), self._masked(info)

    def _masked(self, info: Info) -> Info:
        """Gymnasium marks which environments have each entry."""
        return info | {f"_{name}": np.ones(self.num_envs, bool) for name in info}


gymnasium.register(
    "Building-v0", f"{__name__}:BuildingEnv", vector_entry_point=f"{__name__}:BuildingVectorEnv"
)
