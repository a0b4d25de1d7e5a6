"""An agent that is a program, in any language. It is started from an argument list, never through a shell."""

import functools
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rlcompare.errors import InputError, suggestion
from rlcompare.executors.processes import die_with_parent
from rlcompare.study.store import Status
from rlcompare.training.outcome import NotTheAgentsFault
from rlcompare.training.run import Run

NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
SCORE_LINE = re.compile(rf"^\s*score\s*[:=]\s*({NUMBER})\s*$", re.IGNORECASE)
BARE_NUMBER = re.compile(rf"\s*({NUMBER})\s*", re.IGNORECASE)
PROGRESS_LINE = re.compile(rf"\s*step\s*[:=]\s*(\d+)[\s,]+score\s*[:=]\s*({NUMBER})\s*", re.IGNORECASE)
PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([A-Za-z_]\w*)\}")
OWN_KEYS = ("command", "score_file", "score_pattern")
LARGEST_SOURCE = 50_000_000


def _values(run: Run, episodes: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in settings.items() if key not in OWN_KEYS}
    known = {"seed": run.seed, "env": run.env_id, "steps": run.steps, "folder": run.folder, "episodes": episodes}
    return given | known | {"python": sys.executable}


def _substitute(text: Any, values: Mapping[str, Any]) -> str:
    def replace(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0][0]
        if match[1] not in values:
            raise InputError(f"the command has an unknown placeholder {match[0]}.{suggestion(match[1], values)}")
        return str(values[match[1]])

    return PLACEHOLDER.sub(replace, str(text))


def check(run: Run, episodes: int, settings: Mapping[str, Any]) -> list[str]:
    """Refuse what cannot work; return the files that count as the agent's source."""
    command = settings["command"]
    if not isinstance(command, list) or not command or any(isinstance(part, dict | list) for part in command):
        raise InputError(
            'command must be a list of arguments with its placeholders quoted, such as [python, train.py, "{seed}"].'
        )
    values = _values(run, episodes, settings)
    arguments = [_substitute(part, values) for part in command]
    _substitute(settings.get("score_file"), values)
    used = {match[1] for part in [*command, settings.get("score_file")] for match in PLACEHOLDER.finditer(str(part))}
    if "seed" not in used:
        raise InputError("the command has no {seed}, so its runs would not be independent repeats.")
    if unused := settings.keys() - used - set(OWN_KEYS):
        raise InputError(f"the setting {min(unused)!r} has no effect: the command has no {{{min(unused)}}}.")
    if shutil.which(arguments[0]) is None:
        raise InputError(f"the program {arguments[0]!r} was not found, or is not executable.")
    for argument in arguments[1:2]:
        if argument.endswith((".py", ".sh", ".jl", ".R")) and not os.path.exists(argument):
            raise InputError(f"the script {argument!r} is not in {Path.cwd()}, where the command starts.")
    try:
        groups = re.compile(settings.get("score_pattern") or SCORE_LINE).groups
    except re.error as error:
        raise InputError(f"score_pattern is not a regular expression: {error}.") from None
    if groups != 1:
        raise InputError("score_pattern needs exactly one group in parentheses, around the score.")
    files = [os.path.abspath(part) for part in arguments if part != sys.executable and os.path.isfile(part)]
    return [file for file in files if os.path.getsize(file) < LARGEST_SOURCE]


def train(run: Run, episodes: int, settings: Mapping[str, Any]) -> float:
    values = _values(run, episodes, settings)
    arguments = [_substitute(part, values) for part in settings["command"]]
    pattern = re.compile(settings.get("score_pattern") or SCORE_LINE)
    matched, last = None, ""
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        text=True,
        errors="replace",
        preexec_fn=functools.partial(die_with_parent, os.getpid()),
    ) as process:
        for line in process.stdout or ():
            with suppress(OSError):
                sys.stdout.write(line)
            if progress := PROGRESS_LINE.fullmatch(line):
                run.report(int(progress[1]), float(progress[2]))
            if found := pattern.search(line):
                matched = found[1]
            last = line if line.strip() else last
    if -process.returncode in (signal.SIGKILL, signal.SIGTERM):
        raise NotTheAgentsFault(Status.KILLED, f"its command got signal {-process.returncode}")
    if process.returncode:
        raise RuntimeError(f"{arguments[0]} exited with status {process.returncode}")
    if settings.get("score_file"):
        path = run.folder / _substitute(settings["score_file"], values)
        if not (found := BARE_NUMBER.fullmatch(path.read_text("utf-8-sig"))):
            raise ValueError(f"{path} must hold one number and nothing else")
        return float(found[1])
    if matched is None and not settings.get("score_pattern") and (found := BARE_NUMBER.fullmatch(last)):
        matched = found[1]
    if matched is None:
        raise ValueError(f"the command printed no line like {settings.get('score_pattern') or 'score: 123.4'!r}")
    return float(matched)
