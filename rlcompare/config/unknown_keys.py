"""Find the config keys that nothing reads, so that none is silently ignored.

A key that looks like a mistake for a real key is refused. Any other unread key gets a warning.
"""

import difflib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from rlcompare.controllers.registry import BUILT_IN, default_options
from rlcompare.errors import InputError, other_name
from rlcompare.spec.settings import Live, Slurm

CLOSE = 0.8
# The main job's keys that hold one value. The groups' own keys are checked where they are read.
PLAIN_KEYS = (
    "steps",
    "episodes",
    "seed",
    "tuning",
    "root",
    "out",
    "failed_score",
    "keep_runs",
    "save_models",
    "report",
)
NEW_NAMES = ("score", "metric", "engine", "require", "extends", "max_cpu_hours", "search", "style")  # See `aliases`.
ENV_KEYS = ("id", "kwargs", "wrappers", "gymnasium", "steps", "score_range", "version", "handled_by", "failed_score")
EVALUATION_KEYS = ("deterministic", "checkpoint", "curve_points", "curve_episodes", "metric", "n_envs", "env")
BUDGET_KEYS = ("demo", "learning_starts", "rollout")
SEARCH_KEYS = ("budget", "space", "cut", "score", "shared")
ALONE = "_alone_"
ONLY_TUNE = f"++search.{ALONE}=true"  # `rlcompare tune` is the main job with this override.
GROUPS = ("agents", "env", "evaluation", "controller", "executor", "budget")
CONTROLLER_KEYS = [f"controller.{key}" for kind in BUILT_IN if not kind.takes_episodes for key in default_options(kind)]
COMMON_HYPERPARAMETERS = "learning_rate gamma batch_size buffer_size n_envs n_steps n_epochs tau clip_range ent_coef"
MAIN_KEYS = [
    *(name for name in NEW_NAMES if name not in ("search", "style")),
    *PLAIN_KEYS,
    *GROUPS,
    "envs",
    *CONTROLLER_KEYS,
    *(f"evaluation.{key}" for key in EVALUATION_KEYS if key not in ("n_envs", "env")),
    *(f"env.{key}" for key in ENV_KEYS if key != "id"),
    *(f"executor.{key}" for key in Slurm.__struct_fields__),
    *(f"budget.{key}" for key in BUDGET_KEYS),
    *(f"live.{key}" for key in Live.__struct_fields__),
    *(f"agents.NAME.{key}" for key in (*COMMON_HYPERPARAMETERS.split(), "policy_kwargs", "normalize", "device")),
]
ADVICE = {
    "controller.interims": " The test chooses the number of seeds, up to controller.group_size times that; "
    "controller=fixed takes a set number.",
    "agents": " Write it as in 'agents=[sac,ppo]'.",
}


def meant(key: str, known: Collection[str]) -> str | None:
    """Return the known key that the user probably meant by `key`, or None.

    `key` may be another tool's name for it, its last part, or a misspelling of it.
    """
    by_last_part: dict[str, str] = {}
    for each in known:
        by_last_part.setdefault(each.rpartition(".")[2], each)
    last = key.rpartition(".")[2].lower()
    # Users' own configs often have keys with these names, so they are not taken for the keys under `live`.
    if last in ("wandb", "tensorboard") and not key.startswith("live."):
        return None
    if found := by_last_part.get(last) or by_last_part.get(other_name(last, by_last_part) or ""):
        return found
    close = difflib.get_close_matches(last, by_last_part, 1, CLOSE)
    spelled_out = {each.replace(".", "_"): each for each in known}
    return by_last_part[close[0]] if close else spelled_out.get(key.lower().replace(".", "_"))


def advice(key: str, known: Collection[str] = MAIN_KEYS) -> str:
    """Return a sentence that suggests the key that was meant, or an empty string if `key` resembles no real key."""
    right = meant(key, known)
    if right is not None and right.startswith("agents.NAME."):
        return (
            f" Did you mean an SB3 agent's {right.rpartition('.')[2]!r}? Put agents, and the agent's name, before it."
        )
    return "" if right in (None, key) else f" Did you mean {right!r}?{ADVICE.get(str(right), '')}"


def refusal(key: str, known: Collection[str] = MAIN_KEYS) -> InputError:
    return InputError(f"There is no such key as {key!r}.{advice(key, known)}")


def _texts(value: Any) -> Iterator[str]:
    """Yield every string in a nested value."""
    if isinstance(value, dict):
        for item in value.values():
            yield from _texts(item)
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
    elif isinstance(value, str):
        yield value


def _leaves(key: str, value: Any) -> Iterator[str]:
    """Yield the dotted key of every leaf of a nested mapping."""
    if isinstance(value, dict) and value:
        for inner, item in value.items():
            yield from _leaves(f"{key}.{inner}", item)
    else:
        yield key


def unread(extra: Mapping[str, Any], unresolved: Any, known: Collection[str] = MAIN_KEYS) -> list[str]:
    """Return a warning for each of the `extra` keys that no ${interpolation} in the `unresolved` config reads.

    Raises `InputError` if such a key looks like a mistake for a known one.
    """
    references = [text for text in _texts(unresolved) if "${" in text]
    warnings = []
    for key, value in extra.items():
        relative = rf"\$\{{\.+{re.escape(key.rpartition('.')[2])}"
        word = re.compile(rf"(\$\{{.*(?<!\w){re.escape(key)}|{relative})(?!\w)")
        if any(word.search(text) for text in references):
            continue
        if key == "envs":
            raise InputError(f"envs={value} is no list. Write 'envs=[{value},OTHER]', with the quotes, or env={value}.")
        for name in (key, *_leaves(key, value)):
            if advice(name, known):
                raise refusal(name, known)
        warnings.append(f"Warning: nothing reads the key {key!r}, so it has no effect.")
    return warnings


def unread_in_main_job(unresolved: Mapping[str, Any], new_names: Collection[str]) -> list[str]:
    """Return a warning for each key of the main job's config that nothing reads.

    `new_names` are those of `NEW_NAMES` that the user has not used for a purpose of their own.
    """
    known = (*PLAIN_KEYS, *GROUPS, *new_names, "live", "hydra")
    extra = {key: value for key, value in unresolved.items() if key not in known}
    if isinstance(extra.get("envs"), list | None):
        extra.pop("envs", None)
    if isinstance(budget := unresolved.get("budget"), dict):
        extra |= {f"budget.{key}": value for key, value in budget.items() if key not in BUDGET_KEYS}
    return unread({str(key): value for key, value in extra.items()}, unresolved)
