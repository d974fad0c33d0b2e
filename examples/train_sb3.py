"""Train Stable-Baselines3's SAC on a building, and judge it beside the time clock on held-out weeks.

pip install stable-baselines3
cd examples
python train_sb3.py HQ --root ../buildings
"""

import argparse
from functools import cache

import gymnasium
import numpy as np
from stable_baselines3 import SAC
from stable_baselines3.common.env_checker import check_env

from bldgctl import api

FILE = "sb3_sac.zip"


@cache
def _agent() -> SAC:
    return SAC.load(FILE)


def act(observation: np.ndarray) -> np.ndarray:
    """For `bldgctl evaluate --policy train_sb3:act`."""
    return _agent().predict(observation, deterministic=True)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("name", help="the building")
    parser.add_argument("--root", help="the folder of buildings")
    parser.add_argument("--steps", type=int, default=10_000, help="half-hour decisions")
    asked = parser.parse_args()

    env = gymnasium.make("bldgctl.gym:Building-v0", building=asked.name, root=asked.root, hold=6)
    check_env(env)
    agent = SAC(
        "MlpPolicy",
        env,
        learning_rate=1e-3,
        gamma=0.9,
        train_freq=2,
        ent_coef="auto_0.01",
        policy_kwargs={"net_arch": [64, 64]},
        seed=0,
    )
    agent.learn(asked.steps).save(FILE)

    result = api.evaluate(asked.name, policies=["g36", "train_sb3:act"], root=asked.root)
    for name, score in result["policies"].items():
        print("{:15} return {return:.1f} ({gain_pct:+.1f}%), {discomfort_kh:.2f} K·h".format(name, **score))


if __name__ == "__main__":
    main()
