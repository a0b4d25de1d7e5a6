"""A command gets the task that the other agents get, or the study says that it may not have."""

import pytest
from helpers import TWO_RUNS

import rlcompare
from rlcompare import InputError, StudyHalted

COUNTER = """
import json, sys, gymnasium as gym, rlcompare
name, kwargs = sys.argv[1], json.loads(sys.argv[2])
gym.make(name).observation_space
env = MAKE
env.reset(seed=0)
steps = 1
while not any(env.step([0.0])[2:4]):
    steps += 1
print(steps)
"""
SHORT = {"id": "Pendulum-v1", "kwargs": {"max_episode_steps": 20}}
WRAPPED = {"id": "Pendulum-v1", "wrappers": [{"_target_": "gymnasium.wrappers.TimeLimit", "max_episode_steps": 20}]}
WARNING = "could not see that mine used them"


@pytest.fixture
def compare(study, project, capsys):
    def run(make, env, *overrides):
        (project.folder / "counter.py").write_text(COUNTER.replace("MAKE", make))
        mine = {"command": ["{python}", "counter.py", "{env}", "{env_kwargs}", "{seed}"]}
        done = study(*overrides, agents={"mine": mine, "bad": {}}, env=env, controller=TWO_RUNS)
        return done.result.scores["mine"][0], WARNING in capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("make", "env"),
    [
        ("gym.make(name, **kwargs)", SHORT),
        ("gym.wrappers.TimeLimit(gym.make(name, g=10.0, render_mode='rgb_array'), 20)", SHORT),
        ("rlcompare.make_env()", WRAPPED),
    ],
)
def test_a_command_that_is_seen_to_use_the_studys_env(compare, make, env):
    assert compare(make, env) == (20, False)


@pytest.mark.parametrize(
    ("make", "env", "difference"),
    [
        ("gym.make(name)", SHORT, "max_episode_steps=200 where the study has 20"),
        ("gym.make_vec(name, g=1.0).envs[0]", {"id": "Pendulum-v1"}, "g=1.0 where the study has 10.0"),
    ],
)
def test_another_env_halts_the_study_unless_the_user_vouches_for_it(compare, make, env, difference):
    with pytest.raises(StudyHalted, match=difference):
        compare(make, env, "failed_score=0")
    assert compare(make, env, "env.handled_by=[mine]") == (200, False)
    with pytest.raises(StudyHalted, match=difference):
        compare(make, env, "out=unvouched")


def test_what_cannot_be_seen_is_warned_of_until_the_command_is_listed(compare):
    assert compare("gym.make(name)", WRAPPED) == (200, True)
    assert compare("gym.make(name)", WRAPPED, "env.handled_by=[mine]") == (200, False)
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        compare("gym.make(name)", WRAPPED, "env.handled_by=[mien]")


def test_a_commands_own_setting_of_that_name_stays_its_own(study, capsys):
    mine = {"command": ["sh", "-c", "echo $0", "{env_kwargs}", "{seed}"], "env_kwargs": 7}
    assert study(agents={"mine": mine, "bad": {}}, env=SHORT, controller=TWO_RUNS).result.scores["mine"] == [7, 7]
    assert WARNING in capsys.readouterr().out


def test_a_native_vector_env_is_checked_too(study):
    script = "import gymnasium; gymnasium.make_vec('CartPole-v1', 2); print(1)"
    agents = {"mine": {"command": ["{python}", "-c", script, "{seed}"]}, "bad": {}}
    assert study(agents=agents, controller=TWO_RUNS).result.finished
    with pytest.raises(StudyHalted, match="max_episode_steps=500 where the study has 20"):
        study(agents=agents, controller=TWO_RUNS, env=SHORT | {"id": "CartPole-v1"}, out="short")


def test_the_workers_of_a_vector_env_get_different_seeds(study):
    script = "import gymnasium, rlcompare; envs = gymnasium.vector.AsyncVectorEnv([rlcompare.make_env] * 3); "
    script += "print(len(set(map(tuple, envs.reset()[0]))))"
    agents = {"mine": {"command": ["{python}", "-c", script, "{seed}"]}, "bad": {}}
    assert study(agents=agents, controller=TWO_RUNS).result.scores["mine"] == [3, 3]


def test_make_env_says_where_it_works():
    with pytest.raises(InputError, match="only in a command"):
        rlcompare.make_env()
