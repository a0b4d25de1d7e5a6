"""RL Zoo's settings, against the installed package and its own loader."""

import argparse
import re
from pathlib import Path

import gymnasium as gym
import pytest
import rl_zoo3
import torch
import yaml
from rl_zoo3.exp_manager import ExperimentManager

from rlcompare import InputError, Run
from rlcompare.agents.sb3 import building
from rlcompare.agents.sb3.engine import coverage
from rlcompare.agents.sb3.resolving import resolved
from rlcompare.config.overrides import CONFIGS
from rlcompare.spec.design import Agent
from rlcompare.spec.env import Env

ALGORITHMS = {path.stem[4:]: yaml.safe_load(path.read_text())["sb3"] for path in (CONFIGS / "agents").glob("zoo_*")}
NEWEST = {
    spec.name: spec.id
    for spec in sorted(gym.registry.values(), key=lambda spec: spec.version or 0)
    if re.match(r"gymnasium\.envs\.(mujoco|classic_control)", str(spec.entry_point)) and not spec.namespace
}
pytestmark = pytest.mark.filterwarnings("ignore")


def built(tmp_path, env_id, **settings):
    env = Env(env_id, {}, [])
    agent = resolved(Agent(settings), env, {})
    return building.build(Run(0, env, 1, tmp_path), agent.arguments), agent.config


@pytest.mark.parametrize("name", sorted(ALGORITHMS))
def test_every_entry_for_mujoco_and_classic_control_builds(tmp_path, name):
    entries = yaml.safe_load((Path(rl_zoo3.__file__).parent / "hyperparams" / f"{name}.yml").read_text())
    known = [entry for entry in entries if entry.rpartition("-v")[0] in NEWEST]
    assert known
    for entry in known:
        model, config = built(tmp_path, NEWEST[entry.rpartition("-v")[0]], sb3=ALGORITHMS[name], zoo=True)
        assert config["zoo"] == {"entry": entry, "steps": entries[entry]["n_timesteps"]}
        assert model.n_envs == entries[entry].get("n_envs", 1)
        is_mujoco = "mujoco" in str(gym.spec(NEWEST[entry.rpartition("-v")[0]]).entry_point)
        if is_mujoco and name in ("ppo", "a2c", "sac", "td3", "ddpg") and not config.get("use_sde"):
            assert coverage.reason_for_stock(model, Agent(config).arguments) == ""


def described(model):
    plain = {key: value for key, value in vars(model).items() if isinstance(value, int | float | str | None)}
    for key in ("verbose", "tensorboard_log", "learning_rate", "_custom_logger"):
        plain.pop(key, None)
    normaliser = model.get_vec_normalize_env()
    schedules = [getattr(model, key, None) for key in ("lr_schedule", "clip_range")]
    return plain | {
        "schedules": [[round(schedule(left), 12) for left in (1, 0.3)] for schedule in schedules if schedule],
        "normaliser": normaliser and (normaliser.norm_obs, normaliser.norm_reward, normaliser.gamma),
        "noise": repr(model.action_noise),
        "policy": repr(model.policy),
        "optimizer": repr(getattr(model.policy, "optimizer", None)),
        "train_freq": getattr(model, "train_freq", None),
    }


@pytest.mark.parametrize(
    ("name", "env_id"),
    [
        ("ppo", "Hopper-v4"),
        ("ppo", "CartPole-v1"),
        ("ppo", "MountainCarContinuous-v0"),
        ("a2c", "Pendulum-v1"),
        ("sac", "Swimmer-v4"),
        ("ddpg", "MountainCarContinuous-v0"),
        ("td3", "Hopper-v4"),
        ("dqn", "CartPole-v1"),
    ],
)
def test_the_model_is_the_one_that_the_zoo_builds(tmp_path, name, env_id):
    manager = ExperimentManager(
        argparse.Namespace(), name, env_id, str(tmp_path), eval_freq=-1, verbose=0, device="cpu"
    )
    theirs, (ours, _) = manager.setup_experiment()[0], built(tmp_path, env_id, sb3=ALGORITHMS[name], zoo=True)
    assert described(ours) == described(theirs)
    assert all(map(torch.equal, ours.policy.parameters(), theirs.policy.parameters()))


def test_other_keys_override_it_and_an_env_needs_an_entry(tmp_path):
    model, _ = built(tmp_path, "Hopper-v5", sb3="PPO", zoo=True, gamma=0.5, policy_kwargs={"net_arch": [7]})
    assert (model.gamma, model.policy.net_arch, model.policy.activation_fn) == (0.5, [7], torch.nn.ReLU)
    with pytest.raises(InputError, match="no entry for Pusher-v5"):
        built(tmp_path, "Pusher-v5", sb3="PPO", zoo=True)


def test_atari_frames_are_not_skipped_twice(tmp_path):
    config = resolved(Agent({"sb3": "PPO", "zoo": True}), Env("ALE/Pong-v5", {}, []), {}).config
    assert [wrapper["frame_skip"] for wrapper in config["wrappers"]] == [1] and config["frame_stack"] == 4


def test_a_pasted_block_and_a_users_file_are_parsed_and_never_evaluated(tmp_path):
    block = {
        "n_timesteps": 1e5,
        "normalize": "{'norm_reward': False}",
        "policy_kwargs": "dict(activation_fn=nn.ELU, net_arch=dict(pi=[5], vf=[6]))",
        "env_wrapper": [{"gymnasium.wrappers.FrameStackObservation": {"stack_size": 2}}],
    }
    (tmp_path / "mine.yml").write_text(yaml.dump({"CartPole-v0": block}))
    for settings in (block, {"zoo": str(tmp_path / "mine.yml")}):
        model, _ = built(tmp_path, "CartPole-v1", sb3="PPO", **settings)
        assert not model.env.norm_reward and model.observation_space.shape == (2, 4)
        assert model.policy.activation_fn is torch.nn.ELU
    with pytest.raises(InputError, match="nothing is evaluated"):
        built(tmp_path, "CartPole-v1", sb3="PPO", policy_kwargs=f"dict(x=open('{tmp_path}/sprung', 'w'))")
    assert not (tmp_path / "sprung").exists()
