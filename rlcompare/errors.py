"""The errors that users are meant to read, and the checks that raise them."""

import difflib
import math
import os
from collections.abc import Collection, Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any


class InputError(ValueError):
    """The input is bad. The message names the cause and the fix, and the command line exits with status 2."""


class StudyHalted(Exception):
    """A study cannot go on until the user acts; the command line exits with status 1."""


class RequirementNotMet(Exception):
    """What the key `require` asks for was not shown; the command line exits with status 3.

    When `rlcompare.run` raises it, `study` is the study, whose tables are written.
    """

    study: Any = None
    folders: Sequence[Path] = ()


# The names that other tools use for each of rlcompare's keys and SB3's arguments.
OTHER_NAMES = {
    "steps": "total_timesteps n_timesteps timesteps num_timesteps total_steps num_steps max_steps num_env_steps",
    "episodes": "eval_episodes n_eval_episodes num_eval_episodes n_episodes num_episodes",
    "agents": "agent algo algos algorithm algorithms alg",
    "env": "env_id env_name environment task game gym_id",
    "envs": "env_ids env_names environments tasks games suite benchmark",
    "seed": "random_seed",
    "interims": "seeds n_seeds num_seeds nb_seeds max_seeds runs n_runs num_runs n_trials trials k",
    "group_size": "n size_group",
    "alpha": "significance significance_level level",
    "risk": "alpha",
    "maximize": "minimize minimise maximise direction lower_is_better higher_is_better",
    "workers": "n_jobs jobs num_workers n_workers n_procs processes parallel",
    "threads": "num_threads n_threads torch_threads",
    "timeout_min": "timeout time_limit time walltime",
    "out": "output output_dir out_dir outdir output_folder",
    "root": "log_dir logdir log_folder results_dir save_dir",
    "curve_points": "eval_freq n_evaluations eval_interval",
    "learning_rate": "lr step_size",
    "gamma": "discount discount_factor",
    "n_envs": "num_envs",
    "n_epochs": "epochs update_epochs num_epochs",
    "clip_range": "clip clip_coef clip_eps clip_param",
    "ent_coef": "entropy_coef entropy_coeff",
    "gae_lambda": "lam lambda",
    "batch_size": "minibatch_size mini_batch_size",
}


def other_name(word: object, known: Collection[str]) -> str | None:
    """Return the key in `known` that another tool calls `word`, or None if there is none."""
    plain = str(word).lower().replace("-", "_")
    return next((key for key, names in OTHER_NAMES.items() if key in known and plain in names.split()), None)


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the known word nearest to `word`, or an empty string if none is near."""
    lowered = {name.lower(): name for name in known}
    if key := other_name(word, lowered):
        return f" Did you mean {key!r}?"
    close = difflib.get_close_matches(str(word).lower(), lowered, n=1)
    return f" Did you mean {lowered[close[0]]!r}?" if close else ""


def one_of(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        listed = ", ".join(list(known)[:40]) + (", ..." if len(known) > 40 else "")
        raise InputError(f"{name} is {value!r}, but must be one of: {listed}.{suggestion(value, known)}")
    return value


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int from `least` to `most`, or raise `InputError`. A float such as 1e6 counts as whole."""
    if not is_number(value) or value != int(value) or not least <= value <= most:
        span = f"of at least {least}" if most == math.inf else f"from {least} to {most:,.0f}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, above: float = -math.inf, below: float = math.inf, *, zero: bool = False) -> float:
    """Return `value` as a float strictly between the limits, or raise `InputError`. With `zero`, 0 is allowed too."""
    if not is_number(value) or not (above < value < below or (zero and value == 0)):
        limits = [f"{word} {limit:g}" for word, limit in (("above", above), ("below", below)) if math.isfinite(limit)]
        kind = f"number {' and '.join(limits)}" if limits else "finite number"
        raise InputError(f"{name} must be {'0 or ' if zero else ''}a {kind}, not {value!r}.")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def only_keys(name: str, given: Any, known: Collection[str]) -> None:
    if not isinstance(given, dict):
        raise InputError(f"{name} must be a mapping with keys among: {', '.join(known)}. It is {given!r}.")
    for key in given:
        if key not in known:
            raise InputError(f"{name} has no key {key!r}.{suggestion(key, known) or ' It has: ' + ', '.join(known)}")


def missing_extra(subject: str, extra: str) -> InputError:
    return InputError(f"{subject} needs the {extra} extra: run pip install '.[{extra}]' in rlcompare's folder.")


def folder(name: str, value: Any) -> Path:
    """Return the absolute path of a folder that can be written to or created, or raise `InputError`."""
    if isinstance(value, dict | list | bool) or value in (None, ""):
        raise InputError(f"{name} must be a folder, not {value!r}.")
    path = Path(str(value)).expanduser().resolve()
    existing = next(parent for parent in (path, *path.parents) if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{name}={value} cannot be written: {existing} is not a folder that you may write to.")
    return path
