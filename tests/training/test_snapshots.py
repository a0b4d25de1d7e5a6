"""A run that is stopped and goes on in a new model, against the same run left alone."""

import errno
import importlib
import itertools
import random
import zipfile
from unittest import mock

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import slow
from rig import Trained

from rlcompare import Run
from rlcompare.agents.pausing import Paused
from rlcompare.agents.sb3 import checking, hyperparameters
from rlcompare.agents.sb3.engine.verification import learned
from rlcompare.agents.sb3.monitoring import Monitoring
from rlcompare.agents.sb3.snapshots import state, storage
from rlcompare.spec.env import Env
from rlcompare.spec.records import Engine
from scripts.one_run import session_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STEPS = 96
NARROW = {"net_arch": [8]}
ON_POLICY = {"n_steps": 8, "normalize": True, "learning_rate": "lin_1e-3", "policy_kwargs": NARROW}
OFF_POLICY = {"learning_starts": 20, "batch_size": 8, "buffer_size": 70, "train_freq": 2, "policy_kwargs": NARROW}
SETTINGS = {
    "PPO": ON_POLICY | {"batch_size": 4, "n_epochs": 2, "clip_range": "lin_0.2"},
    "A2C": ON_POLICY,
    "TRPO": ON_POLICY | {"batch_size": 8, "n_critic_updates": 1, "cg_max_steps": 2},
    "TD3": OFF_POLICY | {"action_noise": {"kind": "ornstein_uhlenbeck", "sigma": 0.5}},
    "DDPG": OFF_POLICY | {"action_noise": {"sigma": 0.1}},
    **dict.fromkeys(["SAC", "TQC", "CrossQ"], OFF_POLICY),
    **dict.fromkeys(["DQN", "QRDQN"], OFF_POLICY | {"target_update_interval": 7}),
}


class StopAt:
    def __init__(self, step):
        self.step, self.facts = step, None

    def listen(self):
        pass

    def is_made(self):
        return self.facts.model.num_timesteps >= self.step


class OneRun:
    def __init__(self, folder, algorithm="SAC", env="Pendulum-v1", checkpoint="final", wrappers=(), **settings):
        self.folder, self.snapshots, self.numbers = folder, folder / "snapshots", itertools.count(1)
        self.settings = {"sb3": algorithm, "policy": "MlpPolicy", **SETTINGS[algorithm], **settings}
        self.env = Env(env, {"max_episode_steps": 19}, list(wrappers))
        self.asked, self.seed = {"score": checkpoint, "points": 4, "episodes": 2, "deterministic": False}, 3

    def attempt(self, stop=np.inf):
        """All that the run ends with, or None if it stopped. Each attempt finds the global streams elsewhere."""
        number, request, self.watched = next(self.numbers), StopAt(stop), []
        for seed in (random.seed, np.random.seed, torch.manual_seed):
            seed(number)
        options = {"attempt": number, "seed": self.seed, "engine": Engine(True), "snapshot_min": 10}
        session = session_for(
            self.folder, self.env, self.settings, STEPS, stop_request=request, **options, **self.asked
        )
        facts, watch = session.facts, Monitoring.watch
        request.facts = facts

        def noting(monitoring, actions):
            self.watched.append(monitoring.model.num_timesteps)
            watch(monitoring, actions)

        try:
            with mock.patch.object(Monitoring, "watch", noting):
                run = Trained(session)
        except Paused:
            return None
        self.is_fast, self.clock = facts.engine.is_fast, facts.clock
        episodes = (run.folder / "training_episodes.csv").read_text()
        arrays = {name: np.asarray(value).tobytes() for name, value in learned(run.model).items()}
        return run.returns(), run.query.points(), episodes, facts.steps, facts.updates, arrays


def goes_on_exactly(tmp_path, *arguments, **settings):
    expected = OneRun(tmp_path / "alone", *arguments, **settings).attempt()
    run = OneRun(tmp_path / "stopped", *arguments, **settings)
    stops = [7, 30, 50, 75]  # In the warm-up, in mid-episode, and after the buffer has come round.
    assert all(run.attempt(stop) is None for stop in stops)
    assert run.attempt() == expected
    assert run.watched[0] > stops[-1] and run.clock.earlier.cpu_seconds > 0
    return run


@pytest.mark.parametrize("tuning", [True, False], ids=["engine", "stock"])
@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "SAC", "TD3", "DDPG"])
def test_the_engines_algorithms_go_on_exactly(tmp_path, algorithm, tuning):
    assert goes_on_exactly(tmp_path, algorithm, "Hopper-v5", tuning=tuning).is_fast == tuning


@pytest.mark.parametrize(
    ("algorithm", "env", "settings"),
    [
        ("DQN", "CartPole-v1", {}),
        (
            "QRDQN",
            "Acrobot-v1",
            {"optimize_memory_usage": True, "replay_buffer_kwargs": {"handle_timeout_termination": False}},
        ),
        slow("TRPO", "MountainCar-v0", {}),
        ("TQC", "MountainCarContinuous-v0", {"use_sde": True, "sde_sample_freq": 3}),
        slow("CrossQ", "Pendulum-v1", {}),
        ("PPO", "Ant-v5", {"n_envs": 2, "checkpoint": "best"}),
        ("PPO", "Pendulum-v1", {"use_sde": True, "frame_stack": 2, "checkpoint": "last:2"}),
        slow("SAC", "Humanoid-v5", {"normalize": True, "n_steps": 3}),
        ("SAC", "Pendulum-v1", {"use_sde": True, "use_sde_at_warmup": True, "checkpoint": "best"}),
        ("TD3", "Reacher-v5", {"n_envs": 3, "checkpoint": "last:2"}),
        slow("TD3", "Pendulum-v1", {"train_freq": [1, "episode"], "gradient_steps": -1, "tuning": False}),
        *(slow("A2C", f"{env}-v5", {}) for env in "HalfCheetah Walker2d Swimmer Pusher HumanoidStandup".split()),
        *(slow("A2C", env, {}) for env in "InvertedPendulum-v5 InvertedDoublePendulum-v5 Ant-v4 Humanoid-v4".split()),
    ],
)
def test_other_algorithms_envs_and_settings_go_on_exactly(tmp_path, algorithm, env, settings):
    goes_on_exactly(tmp_path, algorithm, env, **settings)


def test_rl_zoos_time_limit_goes_on_exactly(tmp_path):
    importlib.import_module("rl_zoo3.gym_patches")
    assert type(gym.make("Pendulum-v1")).__name__ == "PatchedTimeLimit" and goes_on_exactly(tmp_path, "A2C")


def test_every_covered_wrapper_goes_on_exactly(tmp_path):
    given = {
        "RecordEpisodeStatistics": {},
        "RescaleAction": {"min_action": -1.0, "max_action": 1.0},
        "RescaleObservation": {"min_obs": -1.0, "max_obs": 1.0},
        "NormalizeReward": {},
        "ClipReward": {"min_reward": -5.0},
        "TimeAwareObservation": {},
        "NormalizeObservation": {},
        "FrameStackObservation": {"stack_size": 3},
        "FlattenObservation": {},
    }
    wrappers = [{"_target_": f"gymnasium.wrappers.{name}", **arguments} for name, arguments in given.items()]
    wrappers.append({"_target_": "sb3_contrib.common.wrappers.TimeFeatureWrapper"})
    goes_on_exactly(tmp_path, "PPO", wrappers=wrappers)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    return OneRun(tmp_path_factory.mktemp("alone")).attempt()


@pytest.fixture
def twice_saved(tmp_path):
    run = OneRun(tmp_path)
    run.attempt(30), run.attempt(60)
    return run


def flip(path):
    content = bytearray(path.read_bytes())
    content[content.index(b"\x93NUMPY") + 129] ^= 1
    path.write_bytes(content)


def newest_block(folder):
    return max(folder.glob("rows-*"), key=lambda path: path.stat().st_mtime_ns)


@pytest.mark.parametrize(
    ("damage", "first_step"),
    [
        (lambda folder: None, 61),
        (lambda folder: flip(folder / "step-60.npz"), 31),
        (lambda folder: (folder / "step-60.npz").write_bytes(b""), 31),
        (lambda folder: flip(newest_block(folder)), 31),
        (lambda folder: newest_block(folder).unlink(), 31),
        (lambda folder: [path.write_bytes(path.read_bytes()[:99]) for path in folder.glob("rows-*")], 1),
    ],
)
def test_a_damaged_snapshot_falls_back_to_the_one_before_or_the_seed(twice_saved, alone, damage, first_step):
    damage(twice_saved.snapshots)
    assert twice_saved.attempt() == alone and twice_saved.watched[0] == first_step


@pytest.mark.parametrize("files_written", [0, 3, 6])
def test_a_kill_during_a_snapshot_leaves_the_one_before(twice_saved, alone, monkeypatch, files_written):
    counter, savez = itertools.count(), np.savez

    def die_in_time(file, **arrays):
        savez(file, **arrays)
        if next(counter) == files_written:
            file.truncate(50)
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(np, "savez", die_in_time)
        patch.setattr(storage.Snapshots, "_keep_only", lambda *_: None)
        twice_saved.attempt(70)  # Five blocks have changed, and the next is begun.
    assert twice_saved.attempt() == alone and twice_saved.watched[0] == 61


def test_a_full_disk_costs_only_the_snapshot(twice_saved, alone, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", full)
        assert twice_saved.attempt(80) is None
    assert twice_saved.attempt() == alone and twice_saved.watched[0] == 61


@pytest.mark.parametrize("change", [lambda run: run.settings.update(gamma=0.5), lambda run: setattr(run, "seed", 4)])
def test_another_runs_snapshot_is_passed_over(twice_saved, change):
    change(twice_saved)
    assert twice_saved.attempt() and twice_saved.watched[0] == 1


def test_snapshots_hold_no_pickle_and_only_two_are_kept(twice_saved):
    twice_saved.attempt(80)
    assert sorted(path.name for path in twice_saved.snapshots.glob("step-*")) == ["step-60.npz", "step-80.npz"]
    for path in twice_saved.snapshots.iterdir():
        with np.load(path, allow_pickle=False) as arrays, zipfile.ZipFile(path) as archive:
            assert all(arrays[name].dtype.kind in "biuf" for name in arrays)
            assert all(name.endswith(".npy") for name in archive.namelist())


class Mine(gym.Wrapper):
    pass


class MyPPO(hyperparameters.algorithm({"sb3": "PPO"})):
    pass


def why_not(tmp_path, has_a_gpu=None, **settings):
    run = OneRun(tmp_path, "PPO", settings.pop("env", "Pendulum-v1"))
    return checking.why_no_snapshots(
        Run(0, run.env, STEPS, tmp_path), run.settings | settings, Engine(False), has_a_gpu
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"env": "toys:Counting-v0"}, "the env Counting"),
        ({"wrappers": [f"{__name__}.Mine"]}, "the wrapper Mine"),
        ({"sb3": f"{__name__}.MyPPO"}, "the algorithm MyPPO"),
        ({"callbacks": ["stable_baselines3.common.callbacks.ProgressBarCallback"]}, "callbacks"),
        ({"has_a_gpu": True}, "a GPU"),
    ],
)
def test_what_is_unknown_has_no_snapshots(tmp_path, settings, words):
    assert words in why_not(tmp_path, **settings)


def test_the_trial_before_a_study_finds_state_that_a_snapshot_misses(tmp_path, monkeypatch):
    assert why_not(tmp_path, env="Hopper-v5") == ""
    monkeypatch.setattr(state, "_restore_physics", lambda *_: None)
    assert "did not repeat" in why_not(tmp_path, env="Hopper-v5")
