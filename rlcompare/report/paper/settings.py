"""The appendix's table of hyperparameters, and its command. Neither shows a path of the user's machine."""

import os
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rlcompare.evidence.findings import Finding
from rlcompare.report.paper.layout import MISSING, Column, Grid, text
from rlcompare.report.paper.subject import Subject
from rlcompare.report.searching import shown
from rlcompare.spec.design import ABOUT_RECORDED, POLICY, UNHASHED

ABSOLUTE_PATH = re.compile(
    r"(?<![\w.*}/:])(?:~|[A-Za-z]:(?=\\))?(?:[/\\][^\s,\]}'\"=/\\]+)+|(?<=:)(?:/[^\s,\]}'\"=/]+){2,}"
)
NOT_HYPERPARAMETERS = (*UNHASHED, ABOUT_RECORDED, "recipe", "_episodes_", "seed_key")
PLAIN_NAMES = {"sb3": "algorithm", "sbx": "algorithm (SBX)", "_target_": "function", "tuning": "fast engine"}
NOT_ABOUT_THE_RESULT = re.compile(r"\+*(out|root|executor(\.[\w.-]+)?|live\.\w+|keep_runs|style(\..+?)?)=")
MOST_CHARACTERS = 300


def _relative(path: str) -> str:
    """Make a path relative to the working folder if it lies there, and otherwise keep only its last name."""
    full, here = Path(os.path.abspath(os.path.expanduser(path))), Path.cwd()
    return full.relative_to(here).as_posix() if full.is_relative_to(here) and here != here.parent else full.name


def without_absolute_paths(words: str) -> str:
    key, equals, value = words.partition("=") if re.match(r"[-+\w.]+=", words) else ("", "", words)
    if value.startswith("/") and os.path.exists(value):  # It may have spaces in it.
        return f"{key}{equals}{_relative(value)}"
    return ABSOLUTE_PATH.sub(lambda match: _relative(match[0]), words)


def _from_their_common_folder(words: list[str]) -> list[str]:
    """Shorten the paths that lie outside the working folder, but keep the folders in which they differ.

    Those folders may name the agents, as in ppo/scores.csv and sac/scores.csv.
    """
    outside = {}
    for word in words:
        if match := re.fullmatch(r"([-+\w.]+=)?((?:/|\.\./|~/).*)", word):
            path = Path(os.path.abspath(os.path.expanduser(match[2])))
            if path.exists() and not path.is_relative_to(Path.cwd()):
                outside[word] = match[1] or "", path
    inputs = [path.parent for key, path in outside.values() if not key]
    shortened = {
        word: key + (path.name if key else path.relative_to(os.path.commonpath(inputs)).as_posix())
        for word, (key, path) in outside.items()
    }
    return [shortened.get(word, word) for word in words]


def command_words(command: str) -> list[str]:
    """Split a command into quoted words, without those that only say where it ran and how its output looks."""
    try:
        words = shlex.split(command)
    except ValueError:
        words = command.split()
    words = _from_their_common_folder([word for word in words if not NOT_ABOUT_THE_RESULT.match(word)])
    return [shlex.quote(without_absolute_paths(word)) for word in words]


def _flat(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        if isinstance(value, dict) and value:
            yield from _flat(value, prefix if key in (POLICY, "config") else f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", without_absolute_paths(shown(value))[:MOST_CHARACTERS]


def _of_one_env(part: Finding) -> dict[str, dict[str, str]]:
    """Give each agent's settings, with the defaults that it was trained with."""
    design, found = part.evidence.design, {}
    for name, agent in (design.envs[0].agents if design else {}).items():
        defaults = (part.evidence.provenance.defaults or {}).get(name, {})
        given = {
            PLAIN_NAMES.get(key, key): value for key, value in agent.config.items() if key not in NOT_HYPERPARAMETERS
        }
        found[name] = dict(_flat(given | {key: value for key, value in defaults.items() if key not in given}))
    return found


def hyperparameters(subject: Subject) -> Grid | None:
    """Tabulate every agent's settings. One that differs between the envs gets a row for each group of envs."""
    by_env = {env: _of_one_env(part) for env, part in subject.first_parts.items()}
    by_env = {env: own for env, own in by_env.items() if own}
    keys = dict.fromkeys(key for own in by_env.values() for agent in subject.agents for key in own.get(agent, ()))
    rows = []
    for key in keys:
        envs_by_values: dict[tuple[str | None, ...], list[str]] = {}
        for env, own in by_env.items():
            envs_by_values.setdefault(tuple(own.get(agent, {}).get(key) for agent in subject.agents), []).append(env)
        rows += [
            (key, subject.names(envs) if len(envs_by_values) > 1 else "all", v) for v, envs in envs_by_values.items()
        ]
    if not rows:
        return None
    named = [Column(text("Setting"), [text(key) for key, _, _ in rows])]
    if len(rows) > len(keys):
        named.append(Column(text("Environment"), [text(envs) for _, envs, _ in rows]))
    columns = [
        Column(
            text(subject.style.label(agent)), [MISSING if own[i] is None else text(own[i] or "") for _, _, own in rows]
        )
        for i, agent in enumerate(subject.agents)
    ]
    caption = subject.words("The hyperparameters of each agent. A dash means that the agent has no such setting.")
    built_in = [own for agents in by_env.values() for own in agents.values() if PLAIN_NAMES["sb3"] in own]
    has_a_schedule = any(value.startswith("lin_") for own in built_in for value in own.values())
    footnotes = [r"A value lin\_$x$ falls linearly from $x$ to zero."] if has_a_schedule else []
    return Grid(subject.label("tab", "hyperparameters"), caption, named, columns, footnotes)
