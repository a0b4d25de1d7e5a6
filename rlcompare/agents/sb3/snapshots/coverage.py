"""Decide which runs can have snapshots. Every part of a run must be known to keep its state where a snapshot looks."""

from collections.abc import Iterator, Mapping
from typing import Any

from rlcompare.evaluation.scored_env import layers

ALGORITHMS = "PPO A2C SAC TD3 DDPG DQN TRPO TQC QRDQN CrossQ".split()
LIBRARIES = ("stable_baselines3.", "sb3_contrib.", "torch.")
ENVS = ("gymnasium.envs.mujoco.", "gymnasium.envs.classic_control.")
WRAPPERS = """Monitor TimeLimit OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics ClipAction RescaleAction
    ClipReward NormalizeReward NormalizeObservation RescaleObservation FlattenObservation DtypeObservation
    FrameStackObservation TimeAwareObservation TimeFeatureWrapper PatchedTimeLimit""".split()
ZOOS_TIME_LIMIT = "rl_zoo3.gym_patches"  # Importing RL Zoo puts this in the place of Gymnasium's.
BUFFERS = ("ReplayBuffer", "NStepReplayBuffer", "RolloutBuffer")
ON_A_GPU = "a GPU need not repeat its sums exactly"


def _is_from(part: Any, packages: tuple[str, ...]) -> bool:
    return type(part).__module__.startswith(packages)


def _own_objects(value: Any) -> Iterator[str]:
    if isinstance(value, dict):
        if "_target_" in value:
            yield str(value["_target_"])
        for item in value.values():
            yield from _own_objects(item)


def _unknown_parts(model: Any, settings: Mapping[str, Any]) -> Iterator[str]:
    if type(model).__name__ not in ALGORITHMS or not _is_from(model, LIBRARIES):
        yield f"the algorithm {type(model).__name__}"
    if settings.get("callbacks"):
        yield "callbacks"
    yield from _own_objects(dict(settings))
    *wrappers, env = layers(model.env.unwrapped.envs[0])
    if not _is_from(env, ENVS):
        yield f"the env {type(env).__name__}"
    for wrapper in wrappers:
        if type(wrapper).__name__ not in WRAPPERS or not _is_from(wrapper, ("gymnasium.", ZOOS_TIME_LIMIT, *LIBRARIES)):
            yield f"the wrapper {type(wrapper).__name__}"
    for buffer in (getattr(model, name, None) for name in ("replay_buffer", "rollout_buffer")):
        if buffer is not None and (type(buffer).__name__ not in BUFFERS or not _is_from(buffer, LIBRARIES)):
            yield f"the buffer {type(buffer).__name__}"
    for module in model.policy.modules():
        parts = [module, *filter(None, [getattr(module, "optimizer", None)])]
        yield from (type(part).__name__ for part in parts if not _is_from(part, LIBRARIES))


def reason_to_restart(model: Any, settings: Mapping[str, Any]) -> str:
    """Return why a run of this model, built from these settings, cannot resume from a snapshot, or "" if it can."""
    if unknown := next(_unknown_parts(model, settings), None):
        return f"a snapshot does not cover {unknown}"
    return "" if model.device.type == "cpu" else ON_A_GPU
