"""The score is the env's own, and a policy is evaluated on what it was trained on."""

import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
import toys  # noqa: F401  (registers Counting-v0)
import worlds
from helpers import slow
from rig import evaluate, train
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.atari_wrappers import AtariWrapper
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from rlcompare import InputError, Run
from rlcompare.agents.sb3 import checking
from rlcompare.agents.sb3.resolving import resolved
from rlcompare.evaluation.policies import as_policy
from rlcompare.spec.design import Agent
from rlcompare.spec.env import Env

SMALL = {"sb3": "PPO", "n_steps": 32, "batch_size": 32, "n_epochs": 1, "device": "cpu"}
NORMALISE = "gymnasium.wrappers.NormalizeObservation"
STILL = {"reset_noise_scale": 0.0}  # Every episode starts alike, so SB3's seeds do not matter.


def idle(observation):
    return np.zeros(1, np.float32)


def trained(tmp_path, env, settings, steps=64, **options):
    settings = resolved(Agent(SMALL | settings), env, {}).arguments
    checking.check(Run(0, env, steps, tmp_path), settings)
    return train(tmp_path, env, settings, steps, keeps_policies=True, **options)


@pytest.mark.parametrize("wrapper", ["worlds.Bonus", "worlds.Lives", "gymnasium.wrappers.NormalizeReward"])
def test_a_training_wrapper_does_not_change_the_score(tmp_path, wrapper):
    assert evaluate(Env("Counting-v0", {}, [wrapper]), idle, 3) == [10, 10, 10]
    run = trained(tmp_path, Env("Counting-v0", {}, []), {"wrappers": [wrapper]})
    assert run.returns() == [10] * 4


def test_only_the_studys_time_limit_counts(tmp_path):
    limit = {"_target_": "gymnasium.wrappers.TimeLimit", "max_episode_steps": 4}
    assert evaluate(Env("Counting-v0", {}, [limit]), idle, 2) == [4, 4]
    run = trained(tmp_path, Env("Counting-v0", {}, []), {"wrappers": [limit]})
    assert run.returns() == [10] * 4


@pytest.mark.parametrize("of_the_study", [[], ["worlds.Lives"]])
def test_a_wrappers_reset_does_not_restart_the_studys_clock(tmp_path, of_the_study):
    env = Env("Counting-v0", {}, [*of_the_study, {"_target_": "gymnasium.wrappers.TimeLimit", "max_episode_steps": 7}])
    run = trained(tmp_path, env, {"wrappers": [] if of_the_study else ["worlds.Lives"]})
    assert run.returns() == [7] * 4


def test_a_wrapper_that_is_copied_in_the_middle_of_a_game_gets_whole_episodes(tmp_path):
    env = Env("Counting-v0", {}, [])
    model = PPO("MlpPolicy", worlds.Continues(Run(0, env, 1, tmp_path).make_env()), n_steps=32, batch_size=32).learn(32)
    assert evaluate(env, model, 3) == [10] * 3


def test_a_function_in_a_wrapper_reads_the_env_that_is_played(tmp_path):
    env = Env("Doors-v0", {}, [])
    base = Run(0, env, 1, tmp_path).make_env()
    masked = ActionMasker(base, lambda _: base.unwrapped.action_masks())
    assert evaluate(env, MaskablePPO("MlpPolicy", masked), 3) == [10] * 3


def test_a_model_that_has_lost_its_env_is_named_as_such(tmp_path):
    run = trained(tmp_path, Env("Counting-v0", {}, []), {"normalize": True})
    evaluator = run.session.measurer.evaluator
    assert run.returns() and not evaluator.doubt
    evaluator.try_out(as_policy(PPO.load(run.folder / "model.zip")))
    assert "pass env=" in evaluator.doubt


def test_atari_is_scored_over_all_lives_and_unclipped():
    class Firing:
        def predict(self, observation, **_):
            return (np.ones(1, int) if observation.ndim == 4 else 1), None

    wrapper = {"_target_": "stable_baselines3.common.atari_wrappers.AtariWrapper", "noop_max": 0}
    kwargs = {"frameskip": 1, "repeat_action_probability": 0.0}
    ours = evaluate(Env("ALE/SpaceInvaders-v5", kwargs, [wrapper]), Firing(), 2, copies=1)
    theirs = AtariWrapper(Monitor(gym.make("ALE/SpaceInvaders-v5", **kwargs)), noop_max=0)
    assert ours == evaluate_policy(Firing(), theirs, 2, return_episode_rewards=True)[0] and ours[0] == 285


def test_gymnasiums_normaliser_is_frozen_at_its_training_statistics(tmp_path):
    env = Env("Doors-v0", {}, [NORMALISE])
    run, seen = Run(0, env, 1, tmp_path), []
    made = run.make_env()
    for _ in range(9):
        made.step(0)
    evaluate(env, lambda observation: seen.append(observation[1]) or 0, 2, normalised_envs=run._normalised_envs)
    expected = (np.arange(10) - made.obs_rms.mean[1]) / np.sqrt(made.obs_rms.var[1] + 1e-8)
    assert seen == pytest.approx([*expected, *expected], abs=1e-5)


@pytest.mark.parametrize("kind", ["normaliser", "stack", "both", "own env"])
def test_a_returned_model_scores_as_in_sb3s_own_evaluation(tmp_path, kind):
    env = Env("Hopper-v5", STILL, [])
    made = gym.make("Hopper-v5", **STILL) if kind == "own env" else Run(0, env, 1, tmp_path).make_env()
    if kind in ("normaliser", "own env"):
        made = gym.wrappers.NormalizeObservation(made)
    vector = DummyVecEnv([lambda: Monitor(made)])
    normaliser = vector = VecNormalize(vector) if kind == "both" else vector
    vector = VecFrameStack(vector, 3) if kind in ("stack", "both") else vector
    model = PPO("MlpPolicy", vector, n_steps=64, n_epochs=1, seed=0).learn(64)
    ours = evaluate(env, model, 3)
    made.update_running_mean = normaliser.training = False
    assert ours == pytest.approx(evaluate_policy(model, vector, 3, return_episode_rewards=True)[0], rel=1e-3)


def test_masks_are_given_to_a_built_in_and_to_a_returned_model(tmp_path):
    env = Env("Doors-v0", {}, [])
    run = trained(tmp_path, env, {"sb3": "MaskablePPO"})
    own = MaskablePPO("MlpPolicy", Run(0, env, 1, tmp_path).make_env())
    assert run.returns() == [10] * 4 == evaluate(env, own, 4)
    with pytest.raises(InputError, match="action_masks"):
        trained(tmp_path, Env("CartPole-v1", {}, []), {"sb3": "MaskablePPO"})


def test_a_recurrent_policy_keeps_its_state(tmp_path):
    run = trained(tmp_path, Env("Hopper-v5", STILL, []), {"sb3": "RecurrentPPO", "frame_stack": 2})
    theirs = evaluate_policy(run.model, run.model.get_env(), 1, return_episode_rewards=True)[0]
    assert run.returns() == pytest.approx(theirs * 4, rel=1e-3)


@pytest.mark.parametrize(("metric", "value"), [("success", 1), ("length", 10), ("distance", 2.5)])
def test_other_metrics(metric, value):
    assert evaluate(Env("Doors-v0", {}, ["worlds.Lives"]), lambda _: 0, 2, metric=metric) == [value] * 2


def test_the_last_checkpoints_share_the_episodes(tmp_path):
    run = train(tmp_path, Env("Counting-v0", {}, []), SMALL, 160, episodes=7, score="last:3", points=5)
    shares = [(checkpoint.step, each.first, each.count) for checkpoint, each in run.query.score_requests()]
    assert shares == [(96, 0, 3), (128, 3, 2), (160, 5, 2)] and len(run.returns()) == 7
    assert [len(each.columns["return"]) for each in run.session.measurer.taken.values()] == [1, 1, 3, 2, 2]


def test_a_subclass_with_its_own_argument_and_a_callback(tmp_path):
    settings = {"sb3": "worlds.Marked", "mark": 7, "callbacks": [{"_target_": "worlds.StopAt", "step": 40}]}
    model = trained(tmp_path, Env("Counting-v0", {}, []), settings).model
    assert (type(model).__name__, model.mark, model.num_timesteps) == ("Marked", 7, 40)


def test_what_is_saved_needs_no_rlcompare(tmp_path):
    settings = {"normalize": True, "learning_rate": "lin_1e-3"}
    run = trained(tmp_path, Env("Counting-v0", {}, []), settings, score="best", points=4)
    content = (run.folder / "vecnormalize.pkl").read_bytes()
    assert b"rlcompare" not in content and pickle.loads(content).obs_rms.count == run.model.env.obs_rms.count
    assert "rlcompare" not in repr(vars(PPO.load(run.folder / "model.zip")))


def test_an_episode_that_never_ends_names_the_key(monkeypatch):
    monkeypatch.setattr("rlcompare.evaluation.scored_env.LONGEST_EPISODE", 500)
    cliff = next(name for name in gym.registry if name.startswith("CliffWalking-v"))
    with pytest.raises(InputError, match="max_episode_steps"):
        evaluate(Env(cliff, {}, []), lambda _: 0, 1)
    assert evaluate(Env(cliff, {"max_episode_steps": 600}, []), lambda _: 0, 1) == [-600]


HER = {
    "sb3": "SAC",
    "replay_buffer_class": "HerReplayBuffer",
    "learning_starts": 50,
    "buffer_size": 500,
    "batch_size": 8,
}
BEFORE_3_13 = pytest.mark.skipif(sys.version_info >= (3, 13), reason="dm-control's labmaze has no wheel for 3.13")


@pytest.mark.parametrize(
    ("env_id", "settings", "policy", "shape"),
    [
        slow("ALE/Breakout-v5", SMALL, "ActorCriticCnnPolicy", (4, 84, 84)),
        pytest.param("dm_control/walker-walk-v0", SMALL, "ActorCriticPolicy", (24,), marks=BEFORE_3_13),
        ("MiniGrid-Empty-5x5-v0", SMALL, "ActorCriticPolicy", (2835,)),
        ("PointMaze_UMaze-v3", HER, "MultiInputPolicy", None),
    ],
)
def test_each_family_trains(tmp_path, env_id, settings, policy, shape):
    env = Env(env_id, {"max_episode_steps": 50}, [])
    settings = resolved(Agent(settings | {"normalize": True}), env, {}).arguments
    checking.check(Run(0, env, 60, tmp_path), settings)
    run = train(tmp_path, env, settings, 60, episodes=1)
    model = run.model
    assert (type(model.policy).__name__, model.observation_space.shape) == (policy, shape)
    assert model._n_updates > 0 and np.isfinite(run.returns()).all()


def test_a_missing_family_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "minigrid", None)
    with pytest.raises(InputError, match="minigrid extra"):
        evaluate(Env("MiniGrid-Unheard-Of-v0", {}, []), idle, 1)
