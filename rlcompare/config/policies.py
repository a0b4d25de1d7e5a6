"""Turn the arguments of `rlcompare evaluate` into the overrides of a study whose agents are trained policies."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rlcompare.config import keywords
from rlcompare.config.aliases import key_of
from rlcompare.controllers.base import agent_names
from rlcompare.controllers.paired import Paired
from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError, one_of, only_keys
from rlcompare.readers.naming.paths import differing_parts
from rlcompare.spec.design import POLICY
from rlcompare.store.series import Series
from rlcompare.store.studies import read_design, read_settings

MODEL_KEYS = ("model", "vecnormalize", "wrappers", "frame_stack")
NOT_FOR_POLICIES = {
    "agents": "Name the policies instead, as in: rlcompare evaluate a/model.zip b/model.zip env=Hopper",
    "episodes": "The test chooses their number, up to max_episodes.",
    "envs": "Evaluate on one env at a time.",
    "controller": "Trained policies have one test, which you set with keys such as controller.alpha.",
    "failed_score": "A policy that raises an error halts the evaluation. Catch the error in your function.",
    **dict.fromkeys(["steps", "budget", "search", "extends", "engine"], "It trains nothing."),
}


def _run_of_a_study(folder: Path, agent: str, number: int) -> Path:
    """Return the folder of an agent's finished run with this number, in the study that `folder` holds."""
    design, settings = read_design(folder), read_settings(folder)
    if design is None or settings is None or len(design.envs) > 1:
        raise InputError(f"{folder} holds no study of one env. For a suite, give the run's own folder under ROOT/runs.")
    (part,) = design.envs
    recipe = design.recipe(part.name, one_of(f"The agent of {folder}", agent, part.agents))
    finished = [run for run in Series(settings.root, recipe, part.question).trainings(number) if run.record()]
    if not finished:
        raise InputError(f"{folder} has no finished run {number} of {agent}.")
    return finished[-1].folder


def _existing_file(key: str, given: Any) -> str:
    path = Path(str(given)).expanduser()
    if not path.is_file():
        raise InputError(f"{key} is {given!r}, which is not a file.")
    return os.path.abspath(path)


def _from_path(path: Path) -> FreeForm | None:
    """Return the policy at a path: a model file, a run's folder, or a folder with one model. Otherwise return None."""
    if path.is_dir():
        if (path / "score.json").exists():
            return {"run": os.path.abspath(path)}
        if (path / "design.json").exists():
            raise InputError(f"{path} holds a whole study. Name one of its runs as {path}:AGENT:NUMBER.")
        models = sorted(path.glob("*.zip"))
        of_the_zoo = [model for model in models if (path / model.stem / "config.yml").exists()]
        if len(of_the_zoo or models) != 1:
            raise InputError(f"{path} holds {len(models)} model files. Name one file.")
        path = (of_the_zoo or models)[0]
    for file in (path, Path(f"{path}.zip")):  # SB3 adds the .zip extension when it saves.
        if file.is_file():
            return {"model": os.path.abspath(file)}
    return None


def _policy(name: str, given: Any) -> FreeForm:
    """Return the config of one policy, which says what kind of policy it is and where to find it."""
    if isinstance(given, dict):
        only_keys(f"policies.{name}", given, MODEL_KEYS)
        files = [key for key in ("model", "vecnormalize") if key == "model" or given.get(key)]
        return given | {key: _existing_file(f"policies.{name}.{key}", given.get(key)) for key in files}
    text = str(given)
    if found := _from_path(Path(text).expanduser()):
        return found
    if (match := re.fullmatch(r"(.+):([^:]+):(\d+)", text)) and Path(match[1]).expanduser().is_dir():
        return {"run": str(_run_of_a_study(Path(match[1]).expanduser(), match[2], int(match[3])).absolute())}
    if re.fullmatch(r"[\w.]+[.:][\w.]+", text) and not text.endswith((".zip", ".pt", ".pth", ".pkl")):
        return {"target": text}
    raise InputError(
        f"The policy {text!r} is neither a file, nor a run of a study, nor a dotted path such as mine.policy."
    )


def _short_names(texts: Sequence[str]) -> list[str]:
    """Name each policy by the parts of its path in which the paths differ."""
    is_dotted = [not os.path.exists(text) and "/" not in text and ":" not in text for text in texts]
    paths = [
        text.split(".") if dotted else re.split(r"[/:]", os.path.normpath(text).removesuffix(".zip"))
        for text, dotted in zip(texts, is_dotted, strict=True)
    ]
    names = differing_parts(paths)
    return names if all(names) and len(set(names)) == len(names) else list(texts)


def _by_name(listed: Sequence[str], mapped: Any) -> Mapping[str, Any]:
    """Merge the positional policies and those of the key `policies` into one mapping from names to policies."""
    if isinstance(mapped, list):
        listed, mapped = [*listed, *map(str, mapped)], {}
    if not isinstance(mapped, dict):
        raise InputError(
            f"policies must map names to policies, as in 'policies={{old:a.zip,new:b.zip}}', not {mapped!r}."
        )
    if len(listed) + len(mapped) < 2:
        raise InputError("rlcompare evaluate compares at least two policies. See rlcompare evaluate --help.")
    names = _short_names(listed) if listed else []
    agent_names([*names, *map(str, mapped)])
    return dict(zip(names, listed, strict=True)) | {str(name): policy for name, policy in mapped.items()}


def overrides_for(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Return the overrides for these arguments, and a mapping from each policy's key in the config to its name."""
    listed, overrides, mapped = [], [], {}
    for word in words:
        key = key_of(word)
        if "=" not in word or os.path.exists(word):
            listed.append(word)
        elif key == "policies":
            mapped = keywords.parsed_value(key, word.partition("=")[2])
        elif key == "max_episodes":
            overrides.append(f"controller.{word.lstrip('+')}")
        elif re.fullmatch(r"(policies|agents)\..+\.version", key):
            overrides.append(f"++agents.{word.partition('.')[2]}")
        elif word != f"controller={Paired.name}":
            refused = key if key.startswith("controller.") else key.partition(".")[0]
            if refused in NOT_FOR_POLICIES:
                raise InputError(f"rlcompare evaluate has no key {refused!r}. {NOT_FOR_POLICIES[refused]}")
            overrides.append(word)
    policies = {name: {POLICY: _policy(name, given)} for name, given in _by_name(listed, mapped).items()}
    if not {"env", "env.id"} & set(map(key_of, overrides)):
        raise InputError("rlcompare evaluate needs the env to play, as in env=Hopper.")
    agents, names = keywords.overrides_of_agents(policies)
    own = [keywords.with_agents_key(override, names) for override in overrides]
    return [f"controller={Paired.name}", *agents, *own], names
