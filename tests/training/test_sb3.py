import importlib.util
import json
import math

import numpy as np
import pytest
import torch
import toys  # noqa: F401  (registers Counting-v0)
from omegaconf import OmegaConf
from rig import evaluate, train
from stable_baselines3 import A2C
from stable_baselines3.common.evaluation import evaluate_policy

from rlcompare import InputError, Run
from rlcompare.agents.sb3 import building, checking, training
from rlcompare.config.overrides import CONFIGS
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import Measurement
from scripts.one_run import session_for

BUILT_IN = ["sac", "ppo", "td3", "ddpg", "a2c", "dqn", "trpo", "tqc"]


def env(name="Counting-v0", wrappers=(), **kwargs):
    return Env(name, kwargs, list(wrappers))


def settings_of(agent, **changes):
    tiny = {"budget": {"learning_starts": 64, "rollout": 128}, "tuning": True}
    config = OmegaConf.create(tiny | {"agent": OmegaConf.load(CONFIGS / "agents" / f"{agent}.yaml")})
    return OmegaConf.to_container(config.agent, resolve=True) | changes


def weights(model):
    return torch.cat([parameter.detach().flatten() for parameter in model.policy.parameters()])


@pytest.mark.parametrize("agent", BUILT_IN)
def test_each_preset_passes_its_check_and_five_take_the_engine(agent, tmp_path):
    engine = checking.check(
        Run(7, env("CartPole-v1" if agent == "dqn" else "Hopper-v5"), 256, tmp_path), settings_of(agent)
    )
    assert engine.is_fast == (agent in BUILT_IN[:5]) and not engine.is_mismatch


def test_scores_are_raw_returns_and_evaluation_leaves_the_statistics_alone(tmp_path):
    run = train(tmp_path, env(), settings_of("ppo", n_envs=2, n_steps=64), 300, points=3, keeps_policies=True)
    seen = run.model.get_vec_normalize_env().obs_rms.count
    assert run.returns() == [10.0] * 4 and run.model.get_vec_normalize_env().obs_rms.count == seen
    assert run.query.points() == [(100, 10.0), (200, 10.0), (384, 10.0)] and run.facts.steps == 384
    assert {"model.zip", "vecnormalize.pkl", "training_episodes.csv"} <= {path.name for path in run.folder.iterdir()}


def test_evaluation_normalises_observations_as_sb3_does(tmp_path):
    hopper = env("Hopper-v5", reset_noise_scale=0.0)
    model = building.build(Run(0, hopper, 256, tmp_path), settings_of("ppo")).learn(256)
    normalizer = model.get_vec_normalize_env()
    ours = evaluate(hopper, model, 1)
    normalizer.training = False
    assert ours == pytest.approx(evaluate_policy(model, normalizer, 1, return_episode_rewards=True)[0], rel=1e-4)


def test_batched_and_one_by_one_evaluation_play_the_same_episodes(tmp_path):
    varying = env(length=50, vary=True)
    model = building.build(Run(0, varying, 1, tmp_path), settings_of("ppo"))
    batched = evaluate(varying, model, 60, seed=5)
    assert batched == evaluate(varying, lambda _: np.zeros(1), 60, seed=5) and len(set(batched)) > 20


def test_the_learning_curve_does_not_disturb_training(tmp_path):
    runs = [train(tmp_path, env(), settings_of("ppo"), 256, points=points, deterministic=False) for points in (0, 5)]
    assert torch.equal(weights(runs[0].model), weights(runs[1].model))


def test_the_best_checkpoint_is_scored_and_saved(tmp_path, monkeypatch):
    seen = []

    def second_is_best(evaluator, policy, episodes):
        seen.append(weights(policy._policy))
        return Measurement({"return": [float(len(seen) == 2)] * episodes.count})

    monkeypatch.setattr("rlcompare.evaluation.evaluator.Evaluator.measure", second_is_best)
    run = train(tmp_path, env(), settings_of("a2c"), 100, points=4, score="best", keeps_policies=True)
    run.query.answer()
    training.save_best_model(run.session, run.outcome)
    assert len(seen) == 5 and torch.equal(seen[4], seen[1]) and not torch.equal(seen[1], seen[3])
    assert torch.equal(weights(A2C.load(run.folder / "model.zip")), seen[1])


@pytest.mark.parametrize("agent", [*BUILT_IN, "recurrent"])
def test_a_kept_policy_plays_as_it_did_during_the_training(tmp_path, agent):
    task = env("CartPole-v1" if agent == "dqn" else "Pendulum-v1", max_episode_steps=15)
    settings = (
        settings_of("ppo", sb3="RecurrentPPO", policy="MlpLstmPolicy", n_epochs=1)
        if agent == "recurrent"
        else settings_of(agent)
    )
    settings |= {"normalize": True, "policy_kwargs": {"net_arch": [8]}}
    steps = 80 if "learning_starts" in settings else 300
    run = train(tmp_path, task, settings, steps, points=3, deterministic=False, keeps_policies=True)
    requests = run.query.curve_requests()
    during = [run.session.measurer.measure(*request) for request in requests]

    later = session_for(run.folder.parent, task, settings, steps, attempt=2, seed=99)
    later.facts.engine = run.facts.engine
    training.prepare_to_restore(later)
    assert [later.measurer.measure(*request) for request in reversed(requests)] == during[::-1]
    for path in run.folder.glob("policies/*"):
        with np.load(path, allow_pickle=False) as arrays:
            assert all(arrays[name].dtype.kind in "biuf" for name in arrays)


@pytest.mark.parametrize("tuning", [True, False])
def test_divergence_scores_nan(tmp_path, tuning):
    run = train(tmp_path, env(reward=1e38), settings_of("sac", tuning=tuning), 200)
    assert math.isnan(run.query.answer().score)


def test_constructor_arguments_come_from_plain_values(tmp_path):
    wrapped = env(wrappers=[{"_target_": "gymnasium.wrappers.TimeLimit", "max_episode_steps": 3}])
    changes = {
        "policy_kwargs": {"net_arch": [7], "activation_fn": "ELU", "optimizer_class": "torch.optim.AdamW"},
        "learning_rate": {"start": 1e-3, "end": 1e-4},
        "action_noise": {"kind": "ornstein_uhlenbeck", "sigma": 0.3},
        "buffer_size": 1e3,
        "train_freq": [2, "step"],
        "n_envs": 2,
    }
    model = building.build(Run(0, wrapped, 1, tmp_path), settings_of("td3", **changes))
    assert isinstance(model.actor.mu[1], torch.nn.ELU) and model.actor.mu[0].out_features == 7
    assert isinstance(model.actor.optimizer, torch.optim.AdamW) and model.n_envs == 2
    assert [model.lr_schedule(left) for left in (1, 0.5, -0.1)] == pytest.approx([1e-3, 5.5e-4, 1e-4])
    assert evaluate(wrapped, model, 1) == [3.0]


@pytest.mark.parametrize(
    ("agent", "changes", "steps", "words"),
    [
        ("sac", {}, 64, "learning_starts=64"),
        ("ppo", {}, 128, "n_steps=128"),
        ("sac", {"learning_rat": 1}, 999, "Did you mean 'learning_rate'"),
        ("sac", {"learning_rate": "fast"}, 999, "learning_rate must be"),
        ("sac", {"gamma": 9}, 999, "gamma must be"),
        ("sac", {"batch_size": 0}, 999, "batch_size must be"),
        ("sac", {"seed": 1}, 999, "set by the study"),
        ("sac", {"policy_kwargs": {"activation_fn": "Relu"}}, 999, "Did you mean 'ReLU'"),
        ("sac", {"train_freq": [0, "step"]}, 999, "at least 1"),
        ("td3", {"train_freq": [1, "episode"], "n_envs": 2}, 999, "only with n_envs=1"),
        ("dqn", {}, 999, "needs discrete actions"),
    ],
)
def test_what_cannot_work_is_refused(tmp_path, agent, changes, steps, words):
    with pytest.raises(InputError, match=words):
        checking.check(Run(0, env(), steps, tmp_path), settings_of(agent, **changes))


@pytest.mark.slow
def test_the_sbx_agents_train_or_name_their_extra(project):
    design = ["agents=[sbx_sac,sbx_td3]", "env=Hopper", "steps=120", "budget.learning_starts=100", "episodes=1"]
    design += ["controller=fixed", "controller.group_size=2", "controller.alpha=0.4", "report=false", "out=out"]
    if importlib.util.find_spec("sbx") is None:
        assert "needs the sbx extra" in project.call(*design, status=2)
        return
    project.call(*design, "evaluation.curve_points=0")
    records = [json.loads(path.read_text()) for path in project.folder.glob("results/runs/*/*/*/score.json")]
    assert len(records) == 4 and all(record["updates"] == 20 for record in records)
    assert len({score for *_, score in project.outcome()[1]}) == 4
