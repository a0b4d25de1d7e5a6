"""Every kind of policy gets the same episodes, and an env's fault is never an agent's score."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import TWO_RUNS
from rig import evaluate, train
from stable_baselines3 import A2C

from rlcompare import Run, StudyHalted
from rlcompare.agents.sb3 import checking
from rlcompare.agents.sb3.resolving import resolved
from rlcompare.evaluation.envs import build_env
from rlcompare.evaluation.faults import EnvFault, forget_faults
from rlcompare.spec.design import Agent
from rlcompare.spec.env import Env


def simulator(name):
    return Env(f"simulators:{name}-v0", {}, [])


def idle(observation):
    return np.zeros(1, np.float32)


@pytest.mark.parametrize(("name", "score"), [("Scenarios", 24.5), ("OneClock", 10)])
def test_a_model_and_a_function_get_the_same_episodes(tmp_path, name, score):
    env = simulator(name)
    model = A2C("MlpPolicy", gym.make(env.id), device="cpu")
    as_function, as_model = (evaluate(env, policy, 50, copies=env.default_copies) for policy in (idle, model))
    built_in = train(tmp_path, env, {"sb3": "A2C"}, 20, episodes=50, points=2, n_envs=env.default_copies)
    assert as_function == as_model == built_in.returns() and np.mean(as_model) == score


def test_also_on_several_copies():
    env = simulator("Scenarios")
    model = A2C("MlpPolicy", gym.make(env.id), device="cpu")
    assert evaluate(env, idle, 6, copies=3) == evaluate(env, model, 6, copies=3) == [0, 0, 0, 1, 1, 1]


def test_an_env_that_allows_one_copy_and_has_two_kinds_of_agent(study, warm):
    def returns_a_model(run):
        return A2C("MlpPolicy", run.make_env(), device="cpu").learn(run.steps)

    agents = {"a2c": {}, "own": returns_a_model}
    done = study(agents=agents, env="simulators:Alone-v0", steps=50, episodes=2, controller=TWO_RUNS)
    assert set(done.scores().score) == {1} and len(done.curves().query("agent == 'a2c'")) == 20


def test_a_reward_of_nan_halts_the_study_in_spite_of_failed_score(study):
    agents = dict.fromkeys("ab", lambda run: lambda observation: [0.0])
    with pytest.raises(StudyHalted, match="the env gave a reward of nan") as halt:
        study(agents=agents, env="simulators:NoReward-v0", failed_score=0, controller=TWO_RUNS)
    assert "failed_score" not in str(halt.value)


def test_a_policy_is_not_blamed_for_an_observation_of_nan():
    forget_faults()
    assert np.isnan(evaluate(simulator("OneClock"), lambda observation: observation * np.nan, 1)).all()
    with pytest.raises(EnvFault, match="observation with NaN"):
        evaluate(simulator("Blind"), lambda observation: observation, 1)
    forget_faults()


@pytest.mark.parametrize(("key", "total"), [("time", 55), ("flag", 10), ("rare", 5), ("pair", 0)])
def test_sums_of_an_info_that_changes(key, total):
    assert evaluate(simulator("Chatty"), idle, 2, metric=f"sum:{key}", copies=1) == [total] * 2


def test_an_unstable_simulation_has_no_score(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # MuJoCo writes its log here.
    model = Path(gym.__file__).with_name("envs") / "mujoco" / "assets" / "inverted_pendulum.xml"
    (tmp_path / "unstable.xml").write_text(model.read_text().replace('gear="100"', 'gear="1e12"'))
    with pytest.raises(EnvFault, match="unstable"):
        evaluate(Env("InvertedPendulum-v5", {"xml_file": str(tmp_path / "unstable.xml")}, []), lambda _: [3.0], 1)


def test_seeds_are_reduced_only_for_an_env_that_rejects_them():
    whole, reduced = (evaluate(simulator(name), idle, 20, copies=1) for name in ("AnySeeds", "SmallSeeds"))
    assert whole == np.random.SeedSequence(0).spawn(2)[0].generate_state(20).tolist() and max(whole) > 2**31
    assert reduced == [seed % 2**31 for seed in whole]


def test_a_model_sees_observations_of_the_type_that_it_was_trained_on():
    model = A2C("MlpPolicy", gym.make("simulators:Rounded-v0"), device="cpu")
    model.predict = lambda observations, *_: (observations, None)
    assert evaluate(simulator("Rounded"), model, 2) == [0, 0]


@pytest.mark.parametrize(("env_id", "shape"), [("Blackjack-v1", (45,)), ("Pong-v4", (4, 84, 84))])
def test_common_envs_work(tmp_path, env_id, shape):
    env = Env(env_id, {"max_episode_steps": 30}, [])
    settings = resolved(Agent({"sb3": "A2C"}), env, {}).arguments
    checking.check(Run(0, env, 10, tmp_path), settings)
    run = train(tmp_path, env, settings, 10, episodes=1)
    assert run.model.observation_space.shape == shape and np.isfinite(run.returns()).all()


def test_the_zoo_has_settings_for_an_older_atari_id():
    env = Env("ale_py:Pong-v4", {}, [])
    build_env(env).close()  # A study's check begins with this, and it registers the game.
    assert resolved(Agent({"sb3": "PPO", "zoo": True}), env, {}).config["frame_stack"] == 4


@pytest.mark.slow
def test_a_zoo_agent_on_minigrid_is_warned_of_its_deterministic_actions(study, capsys):
    env = {"id": "MiniGrid-Empty-Random-5x5-v0", "kwargs": {"max_episode_steps": 5}}
    agents = {"zoo_ppo": {"n_envs": 1, "n_steps": 16}, "a2c": {}}
    study(agents=agents, env=env, steps=40, episodes=1, controller=TWO_RUNS)
    assert "evaluation.deterministic=false" in capsys.readouterr().out
