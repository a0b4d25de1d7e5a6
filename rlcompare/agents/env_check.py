"""Check that the study's envs can be made and have its metrics. A child process does so before training."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from rlcompare.agents import named_files
from rlcompare.agents.outcome import brief
from rlcompare.agents.sources import Loaded
from rlcompare.errors import InputError, suggestion
from rlcompare.evaluation import families
from rlcompare.evaluation.envs import build_env
from rlcompare.evaluation.faults import EnvFault
from rlcompare.spec.design import EnvDesign
from rlcompare.spec.encoding import digest
from rlcompare.spec.env import Env
from rlcompare.spec.score import Score
from rlcompare.store.edits import hash_file


def _about_own_envs(env_id: str, name: str) -> str:
    for path in sorted([*Path.cwd().glob("*.py"), *Path.cwd().glob("*/__init__.py")])[:200]:
        text = path.read_text(errors="replace")
        if "register" in text and name in text:
            module = path.parent.name if path.stem == "__init__" else path.stem
            return f" If the module {module} registers it, write env={module}:{env_id}."
    return ""


def resolve_env(env: Env, key: str = "env") -> tuple[str, dict[str, Any]]:
    """Make the env and take one step. Return its full id and its spaces."""
    import gymnasium

    try:
        made = build_env(env)
        made.reset(seed=0)
        made.step(made.action_space.sample())
        made.close()
    except Exception as error:
        name = env.id.rpartition(":")[2].split("-v")[0]
        newest = {spec.name: spec.id for spec in sorted(gymnasium.registry.values(), key=lambda s: s.version or 0)}
        advice = suggestion(name, newest) if isinstance(error, gymnasium.error.UnregisteredEnv) else ""
        if name in newest and newest[name] != env.id and isinstance(error, gymnasium.error.Error | ImportError):
            advice = f" Did you mean {newest[name]!r}?"
        if isinstance(error, gymnasium.error.UnregisteredEnv) and ":" not in env.id:
            advice = _about_own_envs(env.id, name) or advice
        if isinstance(error, gymnasium.error.UnregisteredEnv) and not advice:
            advice = families.about_missing_families(env.id)
        if isinstance(error, AssertionError) and families.family_of(env.id) is families.ROBOTICS:
            advice = " Some releases of gymnasium-robotics fail so with a newer mujoco: install an earlier one."
        reason = brief(error)
        raise InputError(
            f"{key}={env.id} cannot be made. {reason}{'' if 'Did you mean' in reason else advice}"
        ) from None
    assert made.unwrapped.spec is not None
    module, colon, _ = env.id.rpartition(":")
    return f"{module}{colon}{made.unwrapped.spec.id}", {
        "observations": made.observation_space,
        "actions": made.action_space,
    }


def lacking_metrics(part: EnvDesign) -> dict[str, str]:
    """Find the study's metrics that the env does not have, each with a message that says so."""
    from rlcompare.evaluation.probing import missing_metric

    lacking, must_end = {}, any(agent.is_built_in or agent.is_a_policy for agent in part.agents.values())
    asked = {(score.metric, (score.other_env or part.env).task): score for score in part.question.scores}
    for score in asked.values():
        with suppress(EnvFault):  # The first run that meets it halts the study, and says why.
            if message := missing_metric(score.other_env or part.env, score.metric, must_end):
                if score.other_env:
                    raise InputError(f"On {score.other_env.description}: {message}")
                lacking[score.metric] = message
    return lacking


def _form(space: Any) -> object:
    """Describe what a policy must know of an observation space. Its bounds may differ between two envs."""
    if isinstance(parts := getattr(space, "spaces", None), dict):
        return {key: _form(part) for key, part in parts.items()}
    return (space.shape, space.dtype) if hasattr(space, "low") else space


def with_other_envs(part: EnvDesign, spaces: dict[str, Any], loaded: Loaded) -> EnvDesign:
    """Check that each evaluation env has the training env's spaces. Return `part` with their full ids and versions."""
    ids = {}
    for env in filter(None, (score.other_env for score in part.question.scores)):
        ids[env.id], own = resolve_env(env, "evaluation.env")
        differs = {
            "observations": _form(own["observations"]) != _form(spaces["observations"]),
            "actions": own["actions"] != spaces["actions"],
        }
        for what, is_different in differs.items():
            if is_different:
                raise InputError(
                    f"A policy from {part.env.id} cannot play {env.description}. The {what} are {spaces[what]} in "
                    f"training, and {own[what]} there."
                )
    code = {file.name: file.hash for file in loaded.files()}

    def resolved(score: Score) -> Score:
        if (env := score.other_env) is None:
            return score
        named = {loaded.name(path): hash_file(path) for path in named_files.of_env(env)}
        return replace(score, env=replace(env, id=ids[env.id], version=digest([code, named])))

    return part.with_scores(resolved)
