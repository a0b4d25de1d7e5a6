"""An agent that is a program, in any language. It is started from an argument list, never through a shell."""

import codecs
import functools
import glob
import os
import re
import select
import shutil
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.errors import InputError, suggestion
from rlcompare.readers.curves import Curve
from rlcompare.training import blame, score_rules
from rlcompare.training.pausing import Paused
from rlcompare.training.run import Run
from rlcompare.training.score_log import ScoreLog, alone_with
from rlcompare.training.signals import die_with_parent

NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
SCORE_LINE = re.compile(rf"^\s*score\s*[:=]\s*({NUMBER})\s*$", re.IGNORECASE)
BARE_NUMBER = re.compile(rf"\s*({NUMBER})\s*", re.IGNORECASE)
PROGRESS_LINE = re.compile(rf"\s*step\s*[:=]\s*(\d+)[\s,]+score\s*[:=]\s*({NUMBER})\s*", re.IGNORECASE)
CHECKPOINT_LINE = re.compile(r"\s*checkpoint\s*[:=]\s*(\d+)\s*", re.IGNORECASE)
PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([A-Za-z_]\w*)\}")
STEP = re.compile(r"(?:steps?|frames?)\s*[:= ]\s*(\d+)", re.IGNORECASE)
NOT_FINITE = re.compile(r"\b(?:nan|inf)\b", re.IGNORECASE)
EXPONENT = re.compile(r"(?<=\d)[eE][-+]?\d+|(?<=\d[eE])[-+]\d+")
OWN_KEYS = ("command", "score_file", "score_pattern", "score_rule", "score_log", "score_metric")
LARGEST_SOURCE = 50_000_000
LINGER_SECONDS = 2.0  # For output that a filter such as tee still holds when the command exits.
TAIL = 2000


def _values(run: Run, episodes: int, settings: Mapping[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in settings.items() if key not in OWN_KEYS}
    known = {"seed": run.seed, "env": run.env_id, "steps": run.steps, "folder": run.folder, "episodes": episodes}
    return _for_resuming(run, settings) | given | known | {"python": sys.executable}


def _uses(settings: Mapping[str, Any], placeholder: str) -> bool:
    """Whether the command has this placeholder. A setting of the agent's own with that name comes first."""
    parts = [*settings["command"], settings.get("score_file"), settings.get("score_log")]
    found = {match[1] for part in parts for match in PLACEHOLDER.finditer(str(part))}
    return placeholder in found and placeholder not in settings


def _for_resuming(run: Run, settings: Mapping[str, Any]) -> dict[str, Any]:
    values = {"stop_file": run._checkpoints.attempt.stop_file if run._checkpoints else run.folder / "stop"}
    return values | ({"checkpoint_folder": run.checkpoint_folder} if _uses(settings, "checkpoint_folder") else {})


def _substitute(text: Any, values: Mapping[str, Any]) -> str:
    def replace(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0][0]
        if match[1] not in values:
            raise InputError(f"the command has an unknown placeholder {match[0]}.{suggestion(match[1], values)}")
        return str(values[match[1]])

    return PLACEHOLDER.sub(replace, str(text))


def arguments_of(run: Run, episodes: int, settings: Mapping[str, Any]) -> list[str]:
    values = _values(run, episodes, settings)
    return [_substitute(part, values) for part in settings["command"]]


def _check_scoring(settings: Mapping[str, Any]) -> None:
    try:
        pattern = re.compile(settings.get("score_pattern") or SCORE_LINE)
    except (re.error, TypeError) as error:
        raise InputError(f"score_pattern is not a regular expression: {error}.") from None
    if pattern.groups != 1 and "score" not in pattern.groupindex:
        raise InputError(
            "score_pattern needs exactly one group in parentheses, around the score; or one named (?P<score>...)."
        )
    score_rules.check(settings.get("score_rule") or "last")
    given = [key for key in ("score_log", "score_file", "score_pattern") if settings.get(key)]
    if "score_log" in given and given[1:]:
        raise InputError(f"score_log and {given[1]} both say where the score is. Keep one.")
    log, words = str(settings.get("score_log") or "{seed}"), " ".join(map(str, settings["command"]))
    if "{seed}" not in log and "{folder}" not in words:
        raise InputError(
            "every run would write the same score_log. Put {seed} in it, or give the command its {folder}."
        )
    if "score_file" in given and (settings.get("score_rule") or "last") != "last":
        raise InputError("score_file holds one number, so score_rule has nothing to choose from. Use score_log.")
    if _uses(settings, "checkpoint_folder") and (settings.get("score_rule") or "last") != "last":
        raise InputError("with {checkpoint_folder}, score_rule must be last: another would miss earlier attempts.")
    if settings.get("score_metric") and "score_log" not in given:
        raise InputError("score_metric has no effect without score_log.")


def check(run: Run, episodes: int, settings: Mapping[str, Any]) -> list[str]:
    """Refuse what cannot work; return the files that are whole arguments."""
    command = settings["command"]
    if not isinstance(command, list) or not command or any(isinstance(part, dict | list) for part in command):
        raise InputError(
            'command must be a list of arguments with its placeholders quoted, such as [python, train.py, "{seed}"].'
        )
    arguments = arguments_of(run, episodes, settings)
    paths = [settings.get("score_file"), settings.get("score_log")]
    for path in paths:
        _substitute(path, _values(run, episodes, settings))
    used = {match[1] for part in [*command, *paths] for match in PLACEHOLDER.finditer(str(part))}
    if not any("{seed}" in str(part) for part in [*command, settings.get("score_file")]):
        raise InputError("the command has no {seed}, so its runs would not be independent repeats.")
    if unused := settings.keys() - used - set(OWN_KEYS):
        raise InputError(f"the setting {min(unused)!r} has no effect: the command has no {{{min(unused)}}}.")
    if shutil.which(arguments[0]) is None:
        raise InputError(f"the program {arguments[0]!r} was not found, or is not executable.")
    for argument in arguments[1:2]:
        if argument.endswith((".py", ".sh", ".jl", ".R")) and not os.path.exists(argument):
            raise InputError(f"the script {argument!r} is not in {Path.cwd()}, where the command starts.")
    _check_scoring(settings)
    files = [os.path.abspath(part) for part in arguments if part != sys.executable and os.path.isfile(part)]
    return [file for file in files if os.path.getsize(file) < LARGEST_SOURCE]


def _with_digits_for_nan(line: str) -> str:
    """A pattern made of digits would skip the lines of a run that has diverged, and leave it its last good score."""
    return NOT_FINITE.sub("0.0", line)


def _whole_number(line: str, found: re.Match[str]) -> str:
    """The score's group, as the line has it, with an exponent that the pattern left out."""
    start, end = found.span("score" if found.groupdict().get("score") else 1)
    rest = EXPONENT.match(line, end) if start >= 0 else None
    whole = NOT_FINITE.match(line, start) if start >= 0 else None
    return whole[0] if whole else line[start : rest.end() if rest else end]


class Output:
    """Copies what a command prints to the run's log, and finds its score and its learning curve in that."""

    def __init__(self, run: Run, score_pattern: str | None, score_file: Path | None) -> None:
        self._run, self._own_pattern, self._file = run, score_pattern, score_file
        self._pattern = re.compile(score_pattern or SCORE_LINE)
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._partial = ""
        self._matches: list[tuple[int | None, str]] = []  # Each with its step, if its line has one.
        self._last_line = ""
        self.tail, self.keeps_a_checkpoint = "", False

    def take(self, chunk: bytes, is_standard_output: bool) -> None:
        """An empty chunk ends the last line."""
        text = self._decoder.decode(chunk) if is_standard_output else chunk.decode(errors="replace")
        self.tail = (self.tail + text)[-TAIL:]
        with suppress(OSError):
            sys.stdout.write(text)
        if is_standard_output:
            *lines, self._partial = re.split(r"[\r\n]", self._partial + (text if chunk else "\n"))
            for line in filter(str.strip, lines):
                self._read(f"{line}\n")

    def _read(self, line: str) -> None:
        if self.keeps_a_checkpoint and (saved := CHECKPOINT_LINE.fullmatch(line)):
            return self._run.checkpoint_saved(int(saved[1]))
        if progress := PROGRESS_LINE.fullmatch(line):
            self._run.report(int(progress[1]), float(progress[2]))
        if found := self._pattern.search(line) or self._pattern.search(_with_digits_for_nan(line)):
            step = found.groupdict().get("step") or ((beside := STEP.search(line)) and beside[1])
            self._matches.append((int(step) if step and step.isdecimal() else None, _whole_number(line, found)))
        self._last_line = line

    def score(self) -> float | None:
        """By the last match, or else the last line, or the file."""
        if self._file is None and self._matches:
            with suppress(ValueError, TypeError):
                return float(self._matches[-1][1])
            return None
        if self._file is not None:
            text = self._file.read_text("utf-8-sig", "replace") if self._file.is_file() else ""
        else:
            text = "" if self._own_pattern else self._last_line
        return float(text) if BARE_NUMBER.fullmatch(text) else None

    def matched(self) -> tuple[Curve, bool]:
        """All matches, and whether each has a step."""
        try:
            values = [float(text) for _, text in self._matches]
        except (ValueError, TypeError) as error:
            raise InputError(f"score_pattern matched something that is no number ({error})") from None
        steps = [step for step, _ in self._matches if step is not None]
        has_steps = bool(values) and len(steps) == len(values)
        return Curve(np.array(steps, dtype=float), np.array(values)) if has_steps else Curve.counted(values), has_steps

    def why_no_score(self) -> str:
        if self._file is not None:
            return f"{self._file} must hold one number and nothing else"
        even = ", which it must even if its checkpoint leaves nothing to train" if self.keeps_a_checkpoint else ""
        return f"the command printed no line like {self._own_pattern or 'score: 123.4'!r}{even}"


def _follow(process: "subprocess.Popen[bytes]", output: Output) -> None:
    """Read until the command is done. A child that it leaves behind may hold the pipes open for ever."""
    assert process.stdout is not None and process.stderr is not None
    standard = process.stdout.fileno()
    pipes, exited = [standard, process.stderr.fileno()], None
    while pipes:
        for pipe in select.select(pipes, [], [], 0.2)[0]:
            chunk = os.read(pipe, 1 << 16)
            output.take(chunk, pipe == standard)
            if not chunk:
                pipes.remove(pipe)
        if exited is None and process.poll() is not None:
            exited = time.monotonic()
        if exited is None or time.monotonic() - exited < LINGER_SECONDS:
            continue
        output.take(b"", True)
        if process.returncode or output.score() is not None or standard not in pipes:
            return  # Otherwise the command may have left its work to that child.


def train(run: Run, episodes: int, settings: Mapping[str, Any]) -> float:
    if not (given := str(settings.get("score_log") or "")):
        return _train(run, episodes, settings, None)
    escaped = {key: glob.escape(str(value)) for key, value in _values(run, episodes, settings).items()}
    is_shared = "{seed}" in given and not given.startswith(("{folder}", "{checkpoint_folder}"))
    with alone_with(run.seed) if is_shared else nullcontext():
        return _train(run, episodes, settings, ScoreLog(_substitute(given, escaped), run.folder, "{seed}" in given))


def doubt(run: Run, settings: Mapping[str, Any]) -> str:
    """A shell or a pipe can hide that the trainer behind it was killed."""
    if _uses(settings, "steps") and score_rules.ends_early([step for step, _ in run._curve], run.steps):
        return "its curve ends well short of the budget, so its training may have been cut short"
    return ""


def _train(run: Run, episodes: int, settings: Mapping[str, Any], log: ScoreLog | None) -> float:
    arguments, score_file = arguments_of(run, episodes, settings), settings.get("score_file")
    path = run.folder / _substitute(score_file, _values(run, episodes, settings)) if score_file else None
    output = Output(run, settings.get("score_pattern") or None, path)
    output.keeps_a_checkpoint, listens = _uses(settings, "checkpoint_folder"), _uses(settings, "stop_file")
    if listens and run.stop_requested:
        raise Paused
    rule = settings.get("score_rule") or "last"
    bind = functools.partial(die_with_parent, os.getpid())
    try:
        process = subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=bind)
    except OSError as error:
        raise blame.no_score(f"{arguments[0]} could not be started: {error.strerror}") from None
    with process:
        _follow(process, output)
    if listens and run._checkpoints and run._checkpoints.attempt.stop_file.exists():
        raise Paused  # It may have cut its training short.
    if process.returncode:
        raise blame.Blamed(blame.for_command(arguments[0], process.returncode, output.tail))
    if log is not None:
        curve, has_steps = log.read(settings.get("score_metric")), True
    elif (last := output.score()) is None:
        raise blame.no_score(output.why_no_score())
    elif rule == "last":  # Earlier matches need not even be numbers.
        with suppress(InputError):
            _report(run, *output.matched())
        return last
    else:
        curve, has_steps = output.matched()
        if not len(curve.values):
            raise blame.no_score(output.why_no_score())
    _report(run, curve, has_steps)
    return score_rules.apply(rule, curve)


def _report(run: Run, curve: Curve, has_steps: bool) -> None:
    """Unless the command has reported its curve line by line."""
    for step, value in score_rules.points(curve) if has_steps and not run._curve else ():
        run.report(step, value)
