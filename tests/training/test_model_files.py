"""`rlcompare evaluate` on SB3's files and on a study's runs, against episodes that plain SB3 plays."""

import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import TWO_RUNS, read_csv
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from rlcompare.store.studies import read_design

SHORT = {"max_episode_steps": 8}
USUAL = "env=Pendulum-v1", "env.kwargs.max_episode_steps=8", "max_episodes=10", "report=false"
ZOO_CONFIG = "!!python/object/apply:collections.OrderedDict\n- - - frame_stack\n    - 2\n  - - normalize\n    - true\n"


@pytest.fixture
def command(warm, cli, study):
    return cli


def saved(kind, path, normaliser=None, frames=None, seed=0, env_id="Pendulum-v1", inner_frames=None, **settings):
    """Train for a moment and save. Returns a function from a start to the return that plain SB3 gets there."""
    env = make_vec_env(env_id, seed=seed, env_kwargs=SHORT)
    env = VecFrameStack(env, inner_frames) if inner_frames else env
    env = normalised = VecNormalize(env) if normaliser else env
    env = VecFrameStack(env, frames) if frames else env
    model = kind("MlpLstmPolicy" if kind is RecurrentPPO else "MlpPolicy", env, seed=seed, **settings).learn(16)
    Path(path).parent.mkdir(exist_ok=True)
    model.save(path)
    if normaliser:
        Path(normaliser).parent.mkdir(exist_ok=True)
        normalised.save(normaliser)
        normalised.training = normalised.norm_reward = False

    def play(start):
        env.seed(int(start))
        observation, total, state, is_over = env.reset(), 0.0, None, False
        while not is_over:
            action, state = model.predict(observation, state, deterministic=True)
            observation, (reward,), (is_over,), _ = env.step(action)
            total += reward
        return total

    return play


def assert_as_sb3(players, out="out"):
    rows = read_csv(f"{out}/scores.csv")
    assert {row["agent"] for row in rows} == set(players)
    assert [float(row["score"]) for row in rows] == pytest.approx(
        [players[row["agent"]](row["seed"]) for row in rows], rel=1e-5
    )


def test_models_play_as_in_sb3_with_what_lies_beside_them(command):
    players = {
        "a/model": saved(A2C, "a/model", "a/vecnormalize.pkl"),
        "a/plain": saved(A2C, "a/plain", seed=1),
        "b/rl_16_steps": saved(SAC, "b/rl_16_steps", "b/rl_vecnormalize_16_steps.pkl", buffer_size=50),
        "zoo/Pendulum-v1": saved(A2C, "zoo/Pendulum-v1", "zoo/Pendulum-v1/vecnormalize.pkl", frames=2),
        "lstm": saved(
            RecurrentPPO, "lstm", n_steps=16, batch_size=16, n_epochs=1, policy_kwargs={"lstm_hidden_size": 8}
        ),
    }
    Path("zoo/Pendulum-v1/config.yml").write_text(ZOO_CONFIG)
    Path("zoo/Pendulum-v1/args.yml").write_text("env: Pendulum-v1\n")
    files = [f"{name}.zip" for name in players]
    command("evaluate", *files, *USUAL, "controller.baseline=lstm", "out=out")
    assert_as_sb3(players)

    replaced = {"model": players["a/model"], "plain": saved(A2C, "a/plain", seed=2)}
    output = command("evaluate", *files[:2], *USUAL, "out=changed")
    assert_as_sb3(replaced, "changed")
    assert "Stored: 10 episodes" in output


def test_models_that_cannot_play_as_they_were_trained_are_refused(command):
    saved(A2C, "good")
    named = saved(PPO, "bare/model", "elsewhere/statistics.pkl", n_steps=16, batch_size=16, n_epochs=1)
    saved(DQN, "cart", env_id="CartPole-v1", buffer_size=50)
    saved(SAC, "sac/model", "sac/statistics.pkl", buffer_size=50)
    assert "statistics.pkl may be the normaliser" in command("evaluate", "good.zip", "sac/model.zip", *USUAL, status=2)
    Path("junk.zip").write_text("no archive")
    for file, cause in (("bare/model", "no vecnormalize.pkl"), ("cart", "do not fit"), ("junk", "is damaged")):
        assert cause in command("evaluate", "good.zip", f"{file}.zip", *USUAL, status=2)
    assert not Path("results/runs").exists()
    players = {"a": saved(A2C, "a/model", "a/vecnormalize.pkl", inner_frames=3), "b": named}
    both = "a:{model:a/model.zip,frame_stack:3},b:{model:bare/model.zip,vecnormalize:elsewhere/statistics.pkl}"
    command("evaluate", f"policies={{{both}}}", *USUAL, "out=out")
    assert_as_sb3(players)


def test_a_policy_s_own_torch_generator_does_not_repeat_from_block_to_block(command):
    Path("noisy.py").write_text(
        "import torch\nown = torch.Generator().manual_seed(0)\n"
        "def act(_): return torch.rand(1, generator=own).numpy(), None\n"
        "def rest(_): return torch.zeros(1).numpy()\n"
    )
    output = command("evaluate", "noisy.act", "noisy.rest", "env=toys:Jump-v0", *USUAL[2:], "out=out")
    scores = [[float(row["score"]) for row in read_csv("out/scores.csv") if row["agent"] == n] for n in ("act", "rest")]
    assert len(set(np.round(np.subtract(*scores), 5))) == 10 and "acted differently" not in output


def test_a_study_s_runs_are_policies_and_are_scored_on_another_env_without_training(command, study):
    agents = {"a": {"from": "a2c", "normalize": True}, "b": {"from": "a2c", "normalize": False}}
    env = {"id": "Pendulum-v1", "kwargs": SHORT}
    keys = {"agents": agents, "env": env, "steps": 40, "episodes": 2, "controller": TWO_RUNS}
    usual = study("evaluation.curve_points=0", **keys).scores()
    heavy = study("evaluation.curve_points=0", "evaluation.env.kwargs.g=30", **keys, out="heavy").scores()
    assert len(list(Path("results/runs").rglob("model.zip"))) == 4 and not np.isclose(heavy.score, usual.score).any()

    (file,) = Path("results/runs").glob("*/b-*/1/attempt-1/model.zip")
    shutil.copy(file, "copy.zip")
    command("evaluate", "policies={run:out:b:1,file:copy.zip}", *USUAL, "env.kwargs.g=30", "out=both")
    model = A2C.load(file)

    def play(start):
        made, total = gymnasium.make("Pendulum-v1", g=30, **SHORT), 0.0
        observation, _ = made.reset(seed=int(start))
        for _ in range(8):
            observation, reward, *_ = made.step(model.predict(observation, deterministic=True)[0])
            total += reward
        return total

    assert_as_sb3({"run": play, "file": play}, "both")

    design = read_design(Path("heavy"))
    starts = design.envs[0].question.score_episodes().seeds(design.recipe("", "b").run_seed(1, "evaluation"))
    assert heavy.query("agent == 'b'").score.iloc[1] == pytest.approx(np.mean(list(map(play, starts))), rel=1e-5)
