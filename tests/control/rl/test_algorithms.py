import gymnasium
import jax
import numpy as np
import pytest

from bldgctl.control.env.observation import View
from bldgctl.control.rl import iql, sac
from bldgctl.control.rl.networks import Actor, Scaling, Transitions, sample
from bldgctl.control.rl.tuning import search


def view(observations):
    """As a building with one air handler and no boiler."""
    shape = observations.shape[:-1]
    empty = np.zeros((*shape, 1, 0), np.float32)
    return View(observations, empty, np.ones((*shape, 1), np.float32), np.zeros(shape, np.float32))


@pytest.mark.slow
def test_sac_solves_pendulum():
    envs = gymnasium.make_vec("Pendulum-v1", 10, "sync")
    hyper = sac.SacHyper(
        critic_width=64, actor_rate=3e-3, critic_rate=3e-3, discount=0.97, entropy=-1, alpha=0.05
    )
    learner, random = sac.new_learner(0, hyper, 3, 1), np.random.default_rng(0)
    scaling, rows = Scaling(np.zeros(3, np.float32), np.float32([1, 1, 0.25])), []
    explore = jax.jit(lambda layers, seen, key: sample(layers, scaling(view(seen)), key)[0])

    def key():
        return random.integers(2**32, size=2, dtype=np.uint32)

    for episode in range(12):
        seen = envs.reset(seed=10 * episode)[0]
        for step in range(200):
            action = np.asarray(explore(learner.actor.values, seen, key()))
            after, reward, *_ = envs.step(2 * action[:, 1:])
            rows.append((seen, action, np.float32(reward / 5), after))
            seen = after
            if step % 50 == 49:
                table = [np.concatenate(column) for column in zip(*rows, strict=True)]
                chosen = random.integers(len(table[0]), size=(80, sac.CRITIC_STEPS, hyper.batch))
                before, taken, earned, later = (column[chosen] for column in table)
                batches = Transitions(view(before), taken, earned, view(later))
                learner = sac.update(hyper, learner, scaling, batches, key(), np.float32(1))[0]

    act, total = jax.jit(lambda seen: Actor(scaling, learner.actor.values)(view(seen))), 0
    seen = envs.reset(seed=1000)[0]
    for _ in range(200):
        seen, reward, *_ = envs.step(2 * np.asarray(act(seen))[:, 1:])
        total += reward
    assert total.mean() > -200, "random torques score about -1,200"
    assert (seen[:, 0] > 0.95).all(), "every pendulum ends upright"


@pytest.mark.slow
def test_iql_finds_a_delayed_reward_in_random_logs():
    """An action costs a little now, and pays in the next step if it has the sign of a cue."""
    random = np.random.default_rng(0)
    cue, action = np.float32(random.choice([-1, 1], 4001)), np.float32(random.uniform(-1, 1, (4001, 2)))
    seen = np.stack([cue, np.roll(cue * action[:, 1], 1)], 1)
    reward = seen[:, 1] - 0.3 * cue * action[:, 1]
    logs = Transitions(view(seen[:-1]), action[:-1], reward[:-1], view(seen[1:]))
    actor, history = iql.learn(logs, iql.IqlHyper(noise=0.1), 620, 0)
    assert (cue * jax.jit(actor.__call__)(view(seen))[:, 1]).min() > 0.5
    assert history["steps"][-1] == 620


def test_tuning_starts_from_the_defaults_skips_failures_and_resumes(tmp_path):
    tried = []

    def score(hyper):
        tried.append(hyper)
        if len(tried) == 2:
            raise ArithmeticError
        return hyper.discount

    search(score, 4, 0, tmp_path / "sac.tuning", "run")
    best = search(score, 8, 0, tmp_path / "sac.tuning", "run")
    assert len(set(tried)) == len(tried) == 8
    assert tried[0] == sac.SacHyper()
    assert best == max([tried[0], *tried[2:]], key=lambda hyper: hyper.discount)
