"""The engine against the installed SB3, from the same seed."""

import functools
import json
import random

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
import torch
from gymnasium import spaces
from helpers import slow
from rig import train
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from rlcompare import Run
from rlcompare.agents.sb3 import building, checking
from rlcompare.agents.sb3.engine import coverage, distributions, kernels, learning, networks, verification
from rlcompare.agents.sb3.engine.stepping import InvalidPolicy
from rlcompare.spec.env import Env
from rlcompare.spec.records import Engine

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROUNDING = 2e-3  # Of what stock SB3 changed, in each tensor.
PENDULUM = Env("Pendulum-v1", {"max_episode_steps": 7}, [])
SMALL = {
    "PPO": {"n_steps": 16, "batch_size": 8, "n_epochs": 2},
    "A2C": {},
    **{name: {"learning_starts": 8, "batch_size": 8, "buffer_size": 99} for name in ("SAC", "TD3", "DDPG")},
}
OBSERVATIONS = [spaces.Box(-9, 9, (3,)), spaces.Box(-9, 9, (2, 2), np.float64)]
BOXES = [spaces.Box(-1, 1, (1,)), spaces.Box(np.float32([-2, 0, 1]), np.float32([0.5, 3, 2])), spaces.Box(-1, 1, (17,))]
COMMON = {
    "n_envs": [1, 1, 3],
    "normalize": [False, True, {"norm_reward": False, "clip_obs": 1.0}, {"norm_obs": False, "clip_reward": 0.5}],
    "learning_rate": [1e-3, "lin_3e-3"],
    "gamma": [0.99, 0.5],
}
ON_POLICY = COMMON | {
    "gae_lambda": [1.0, 0.8],
    "ent_coef": [0.0, 0.1],
    "vf_coef": [0.5, 2.0],
    "max_grad_norm": [0.5, 100.0],
    "normalize_advantage": [False, True],
    "n_steps": [5, 11],
}
OFF_POLICY = COMMON | {
    "learning_starts": [9],
    "batch_size": [1, 7],
    "buffer_size": [12, 99],
    "tau": [0.005, 0.5],
    "train_freq": [1, 4],
    "gradient_steps": [1, 2],
    "n_steps": [1, 3],
    "action_noise": [None, {"sigma": 0.3}, {"kind": "ornstein_uhlenbeck", "sigma": 0.5}],
}
OWN = {
    "PPO": ON_POLICY
    | {
        "batch_size": [2, 5, 64],
        "n_epochs": [1, 3],
        "clip_range": [0.2, 0.01, "lin_0.1"],
        "clip_range_vf": [None, 0.01],
        "target_kl": [None, 1e-4],
    },
    "A2C": ON_POLICY | {"use_rms_prop": [False, True]},
    "SAC": OFF_POLICY
    | {
        "ent_coef": ["auto", "auto_0.1", 0.2],
        "target_entropy": ["auto", -0.5],
        "target_update_interval": [1, 2],
    },
    "TD3": OFF_POLICY | {"policy_delay": [1, 3], "target_policy_noise": [0.0, 1.0]},
    "DDPG": OFF_POLICY,
}


def gap(chosen, observations, actions, steps, seed=0):
    make = functools.partial(building.build_on, chosen, lambda: verification.Rehearsal(observations, actions), seed)
    assert coverage.reason_for_stock(make(), chosen) == ""
    return verification.both_outcomes(make, steps)


@pytest.mark.parametrize("name", OWN)
@pytest.mark.parametrize("cases", [range(20), slow(range(20, 150))], ids=str)
def test_several_updates_are_stock_sb3s(name, cases):
    is_on_policy = name in ("PPO", "A2C")
    for rng in map(random.Random, cases):
        widths = [[rng.randint(2, 24) for _ in range(rng.randint(0, 3))] for _ in range(2)]
        policy = {
            "net_arch": {"pi": widths[0], "vf" if is_on_policy else "qf": widths[1]},
            "activation_fn": rng.choice(["Tanh", "ReLU", "ELU", "LeakyReLU"]),
            **({"log_std_init": rng.choice([0, -2])} if is_on_policy else {"n_critics": rng.randint(1, 3)}),
        }
        chosen = {"sb3": name, "policy_kwargs": policy} | {key: rng.choice(own) for key, own in OWN[name].items()}
        world = rng.choice(OBSERVATIONS), rng.choice([*BOXES, *[spaces.Discrete(4)] * 2 * is_on_policy])
        steps = (30 if is_on_policy else 14) * chosen["n_envs"]
        # Now and then a saturated tanh or a kink magnifies rounding. A fault would show from every seed.
        assert any(gap(chosen, *world, steps, seed)[0] < ROUNDING for seed in range(3)), (chosen, world)


@pytest.mark.parametrize("own", [{"train_freq": [1, "episode"], "gradient_steps": -1}, {"batch_size": 256}])
def test_updates_by_episode_and_large_products(own, monkeypatch):
    monkeypatch.setattr(kernels, "_mkl_suits", lambda: True)
    chosen = {"sb3": "SAC", **SMALL["SAC"], "policy_kwargs": {"activation_fn": "Tanh", "net_arch": [200, 200]}, **own}
    assert gap(chosen, spaces.Box(-9, 9, (3,)), BOXES[1], 12)[0] < ROUNDING


@pytest.mark.parametrize("name", SMALL)
def test_a_real_env_with_a_time_limit_and_the_greedy_actions(name, tmp_path):
    make = functools.partial(
        building.build, Run(3, PENDULUM, 1, tmp_path), {"sb3": name, **SMALL[name], "normalize": True}
    )
    assert verification.both_outcomes(make, 32)[0] < ROUNDING
    model, observations = make(), np.random.default_rng(0).normal(size=(5, 3))
    expected = model.predict(observations, deterministic=True)[0]
    assert learning.greedy_actor(model)(observations) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", SMALL)
def test_a_wrong_gradient_fails_the_check_and_the_run_uses_stock(name, tmp_path, monkeypatch):
    chosen = {"sb3": name, **SMALL[name], "policy_kwargs": {"net_arch": [8], "activation_fn": "Tanh"}}
    run = Run(0, PENDULUM, 20, tmp_path)
    assert checking.check(run, chosen) == Engine(True)
    right = networks.ACTIVATIONS[torch.nn.Tanh]
    monkeypatch.setitem(networks.ACTIVATIONS, torch.nn.Tanh, right._replace(slope=lambda y: 1 - 0.9 * y * y))
    assert gap(chosen, spaces.Box(-9, 9, (3,)), BOXES[0], 20)[0] > ROUNDING
    engine = checking.check(run, chosen)
    assert engine.is_mismatch and not engine.is_fast and "differ from the installed SB3's" in engine.reason
    trained = train(tmp_path, PENDULUM, chosen, 20)
    stock = building.build(run, chosen).learn(20)
    assert all(map(torch.equal, trained.model.policy.parameters(), stock.policy.parameters()))
    assert "stock SB3" in trained.facts.warning


def test_nan_never_reaches_an_env_or_becomes_an_action(tmp_path):
    discrete = building.build(Run(0, Env("CartPole-v1", {}, []), 1, tmp_path), {"sb3": "A2C"})
    with pytest.raises(InvalidPolicy):
        learning.greedy_actor(discrete)(np.full((2, 4), np.nan))
    blinding = Env("Pendulum-v1", {}, ["worlds.Blinding"])
    assert np.isnan(train(tmp_path, blinding, {"sb3": "A2C"}, 20, engine=Engine(True)).query.answer().score)


def test_a_forgotten_entropy_bonus_fails_the_check(tmp_path, monkeypatch):
    right = distributions.Gaussian.backward
    monkeypatch.setattr(distributions.Gaussian, "backward", lambda self, weights, bonus: right(self, weights, 0))
    assert checking.check(Run(0, PENDULUM, 20, tmp_path), {"sb3": "PPO", **SMALL["PPO"], "ent_coef": 0.05}).is_mismatch


@pytest.mark.parametrize(
    ("changes", "env", "reason"),
    [
        ({"tuning": False}, "Pendulum-v1", "engine is false"),
        ({"sb3": "worlds.Marked"}, "Pendulum-v1", "lacks Marked"),
        ({"callbacks": [{"_target_": "worlds.StopAt", "step": 5}]}, "Pendulum-v1", "callbacks"),
        ({"use_sde": True}, "Pendulum-v1", "gSDE"),
        ({"frame_stack": 2}, "Pendulum-v1", "stacked frames"),
        ({"rollout_buffer_class": "RolloutBuffer"}, "Pendulum-v1", "rollout_buffer_class"),
        ({"policy_kwargs": {"activation_fn": "GELU"}}, "Pendulum-v1", "the layer GELU"),
        ({"policy_kwargs": {"optimizer_class": "SGD"}}, "Pendulum-v1", "the optimiser SGD"),
        ({"policy_kwargs": {"optimizer_kwargs": {"weight_decay": 0.1}}}, "Pendulum-v1", "weight_decay"),
        ({"normalize": {"training": False}}, "Pendulum-v1", "normalize.training"),
        ({"policy_kwargs": {"activation_fn": "worlds.leaky"}}, "Pendulum-v1", "negative_slope=0.0105"),
        ({}, "FrozenLake-v1", "Discrete observations"),
    ],
)
def test_what_the_engine_does_not_know_runs_on_stock(tmp_path, changes, env, reason):
    chosen = {"sb3": "PPO", **SMALL["PPO"], **changes}
    assert reason in coverage.reason_for_stock(building.build(Run(0, Env(env, {}, []), 1, tmp_path), chosen), chosen)


@pytest.mark.parametrize("name", ["PPO", "SAC"])
def test_a_saved_model_goes_on_in_stock_sb3_as_its_own_would(name, tmp_path):
    weights = []
    for tuning in (True, False):
        chosen = {"sb3": name, **SMALL[name], "normalize": True, "tuning": tuning}
        chosen["policy_kwargs"] = {"net_arch": [8], "activation_fn": "Tanh"}
        folder = train(tmp_path, PENDULUM, chosen, 32, keeps_policies=True).folder
        env = VecNormalize.load(folder / "vecnormalize.pkl", DummyVecEnv([lambda: gym.make("Pendulum-v1")]))
        model = getattr(stable_baselines3, name).load(folder / "model.zip", env).learn(16, reset_num_timesteps=False)
        weights.append(torch.nn.utils.parameters_to_vector(model.policy.parameters()).detach().numpy())
    assert model.num_timesteps == 48 and weights[0] == pytest.approx(weights[1], abs=1e-5)


@pytest.mark.parametrize("name", ["PPO", "A2C", "SAC", "TD3"])
def test_logging_changes_no_weight_and_gives_sb3s_figures(name, tmp_path, capsys):
    def trained(**changes):
        chosen = {"sb3": name, **SMALL[name], "policy_kwargs": {"net_arch": [8]}, **changes}
        model = train(tmp_path, PENDULUM, chosen, 64).model
        return list(model.policy.parameters()), model.logger.name_to_value

    (quiet, _), (logged, ours), (_, stock) = trained(), trained(verbose=1), trained(verbose=1, tuning=False)
    assert all(map(torch.equal, quiet, logged)) and "ep_rew_mean" in capsys.readouterr().out
    assert len(ours) > 3 and ours == pytest.approx({key: stock[key] for key in ours}, rel=1e-3, abs=1e-6)


def test_the_driver_and_the_records_say_which_was_used(project):
    design = ["agents=[ppo,a2c]", "agents.a2c.tuning=false", "steps=40", "budget.rollout=32", "episodes=1"]
    output = project.run(*design, "controller=fixed", "controller.group_size=2", "controller.alpha=0.4")
    assert "Engine: the fast engine for ppo\nEngine: the stock loop for a2c: engine is false" in output
    records = {
        path.parts[-3][:3]: json.loads(path.read_text())
        for path in project.folder.glob("results/runs/*/*/0/score.json")
    }
    assert records["ppo"]["engine"] == {"is_fast": True} and records["a2c"]["engine"]["reason"] == "engine is false"
