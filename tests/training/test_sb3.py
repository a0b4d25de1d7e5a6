import importlib.util
import json
import math

import numpy as np
import pytest
import torch
import toys  # noqa: F401  (registers Counting-v0)
from omegaconf import OmegaConf
from stable_baselines3.common.evaluation import evaluate_policy

from rlcompare import InputError, Run
from rlcompare.agents.outcome import Facts
from rlcompare.agents.sb3 import training as sb3
from rlcompare.config.overrides import CONFIGS
from rlcompare.evaluation.evaluator import Evaluator
from rlcompare.spec.design import Env, Evaluation

BUILT_IN = ["sac", "ppo", "td3", "ddpg", "a2c", "dqn", "trpo", "tqc"]


def env(name="Counting-v0", wrappers=(), **kwargs):
    return Env(name, kwargs, list(wrappers))


def curve(points, deterministic=True, checkpoint="final"):
    return Evaluation(deterministic, checkpoint, points, 5)


def settings_of(agent, **changes):
    tiny = {"budget": {"learning_starts": 64, "rollout": 128}, "tuning": True}
    config = OmegaConf.create(tiny | {"agent": OmegaConf.load(CONFIGS / "agents" / f"{agent}.yaml")})
    return OmegaConf.to_container(config.agent, resolve=True) | changes


def weights(model):
    return torch.cat([parameter.detach().flatten() for parameter in model.policy.parameters()])


@pytest.mark.parametrize("agent", BUILT_IN)
def test_each_preset_passes_its_check_and_five_take_the_engine(agent, tmp_path):
    engine = sb3.check(Run(7, env("CartPole-v1" if agent == "dqn" else "Hopper-v5"), 256, tmp_path), settings_of(agent))
    assert engine.is_fast == (agent in BUILT_IN[:5]) and not engine.is_mismatch


def test_scores_are_raw_returns_and_evaluation_leaves_the_statistics_alone(tmp_path):
    run, evaluator, record = Run(0, env(), 300, tmp_path), Evaluator(env(), 1, 4, curve(3)), Facts()
    model = sb3.train(run, settings_of("ppo", n_envs=2, n_steps=64), evaluator, True, record)
    seen = model.get_vec_normalize_env().obs_rms.count
    assert evaluator.final(model) == [10.0] * 4 and model.get_vec_normalize_env().obs_rms.count == seen
    assert run._curve == [(100, 10.0), (200, 10.0)] and record.steps == 384
    assert {"model.zip", "vecnormalize.pkl", "training_episodes.csv"} <= {path.name for path in tmp_path.iterdir()}


def test_evaluation_normalises_observations_as_sb3_does(tmp_path):
    hopper = env("Hopper-v5", reset_noise_scale=0.0)
    model = sb3.build(Run(0, hopper, 256, tmp_path), settings_of("ppo")).learn(256)
    normalizer = model.get_vec_normalize_env()
    ours = Evaluator(hopper, 0, 1).final(model)
    normalizer.training = False
    assert ours == pytest.approx(evaluate_policy(model, normalizer, 1, return_episode_rewards=True)[0], rel=1e-4)


def test_batched_and_one_by_one_evaluation_play_the_same_episodes(tmp_path):
    varying = env(length=50, vary=True)
    model = sb3.build(Run(0, varying, 1, tmp_path), settings_of("ppo"))
    batched = Evaluator(varying, 5, 60).final(model)
    assert batched == Evaluator(varying, 5, 60).final(lambda _: np.zeros(1)) and len(set(batched)) > 20


def test_the_learning_curve_does_not_disturb_training(tmp_path):
    trained = [
        sb3.train(
            Run(0, env(), 256, tmp_path),
            settings_of("ppo"),
            Evaluator(env(), 1, 1, curve(points, deterministic=False)),
            False,
            Facts(),
        )
        for points in (0, 5)
    ]
    assert torch.equal(*map(weights, trained))


def test_the_best_checkpoint_is_restored(tmp_path):
    evaluator, seen = Evaluator(env(), 1, 1, curve(4, checkpoint="best")), []

    def second_is_best(model, points_left):
        seen.append(weights(model))
        return float(len(seen) == 2)

    evaluator.curve_point = second_is_best
    model = sb3.train(Run(0, env(), 100, tmp_path), settings_of("a2c"), evaluator, False, Facts())
    assert torch.equal(weights(model), seen[1]) and not torch.equal(seen[1], seen[-1])


@pytest.mark.parametrize("tuning", [True, False])
def test_divergence_scores_nan(tmp_path, tuning):
    poisoned = env(reward=math.inf)
    run = Run(0, poisoned, 200, tmp_path)
    assert math.isnan(sb3.train(run, settings_of("sac", tuning=tuning), Evaluator(poisoned, 0, 1), False, Facts()))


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
    model = sb3.build(Run(0, wrapped, 1, tmp_path), settings_of("td3", **changes))
    assert isinstance(model.actor.mu[1], torch.nn.ELU) and model.actor.mu[0].out_features == 7
    assert isinstance(model.actor.optimizer, torch.optim.AdamW) and model.n_envs == 2
    assert [model.lr_schedule(left) for left in (1, 0.5, -0.1)] == pytest.approx([1e-3, 5.5e-4, 1e-4])
    assert Evaluator(wrapped, 0, 1).final(model) == [3.0]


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
        sb3.check(Run(0, env(), steps, tmp_path), settings_of(agent, **changes))


@pytest.mark.slow
def test_the_sbx_agents_train_or_name_their_extra(project):
    design = ["agents=[sbx_sac,sbx_td3]", "env=Hopper", "steps=120", "budget.learning_starts=100", "episodes=1"]
    design += ["controller=fixed", "controller.group_size=2", "controller.alpha=0.4", "report=false", "out=out"]
    if importlib.util.find_spec("sbx") is None:
        assert "needs the sbx extra" in project.call(*design, status=2)
        return
    project.call(*design, "evaluation.curve_points=0")
    records = [json.loads(path.read_text()) for path in project.folder.glob("results/runs/*/*/*/score.json")]
    assert len({record["score"] for record in records}) == 4 and all(record["updates"] == 20 for record in records)
