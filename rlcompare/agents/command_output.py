"""Follow what a command prints, and find its score and its learning curve in that."""

import codecs
import os
import re
import select
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from rlcompare.agents.run import Run
from rlcompare.errors import InputError
from rlcompare.spec.curve import Curve

NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
SCORE_LINE = re.compile(rf"^\s*score\s*[:=]\s*({NUMBER})\s*$", re.IGNORECASE)
BARE_NUMBER = re.compile(rf"\s*({NUMBER})\s*", re.IGNORECASE)
PROGRESS_LINE = re.compile(rf"\s*step\s*[:=]\s*(\d+)[\s,]+score\s*[:=]\s*({NUMBER})\s*", re.IGNORECASE)
CHECKPOINT_LINE = re.compile(r"\s*checkpoint\s*[:=]\s*(\d+)\s*", re.IGNORECASE)
STEP = re.compile(r"(?:steps?|frames?)\s*[:= ]\s*(\d+)", re.IGNORECASE)
NOT_FINITE = re.compile(r"\b(?:nan|inf)\b", re.IGNORECASE)
EXPONENT = re.compile(r"(?<=\d)[eE][-+]?\d+|(?<=\d[eE])[-+]\d+")
LINGER_SECONDS = 2.0  # A filter such as tee may still hold output when the command exits.
TAIL = 2000


def _with_digits_for_nan(line: str) -> str:
    """Replace "nan" and "inf" in a line with digits, so that a score pattern made of digits still matches it.

    Otherwise the lines of a run that has diverged would be skipped, and it would keep its last good score.
    """
    return NOT_FINITE.sub("0.0", line)


def _whole_number(line: str, found: re.Match[str]) -> str:
    """Return the text of the matched score, with any exponent that the pattern left out.

    The text comes from the original line, so "nan" and "inf" are returned as they were printed.
    """
    start, end = found.span("score" if found.groupdict().get("score") else 1)
    rest = EXPONENT.match(line, end) if start >= 0 else None
    whole = NOT_FINITE.match(line, start) if start >= 0 else None
    if whole:
        return whole[0]
    return line[start : rest.end() if rest else end]


class Output:
    """Copies what a command prints to the run's log, and finds its score and its learning curve in that."""

    def __init__(self, run: Run, score_pattern: str | None, score_file: Path | None) -> None:
        self._run, self._own_pattern, self._file = run, score_pattern, score_file
        self._pattern = re.compile(score_pattern or SCORE_LINE)
        self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
        self._partial = ""
        self._matches: list[tuple[int | None, str]] = []  # Each is (the line's step or None, the score's text).
        self._last_line = ""
        self.tail, self.keeps_a_checkpoint = "", False

    def take(self, chunk: bytes, is_standard_output: bool) -> None:
        """Copy a chunk of output to the log, and parse any complete lines. An empty chunk ends the last line."""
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
        """Return the score, or None if there is none.

        It is read from the score file if the agent has one, and otherwise from the last match. If the default pattern
        never matched, a last line that holds only a number counts.
        """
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
        """Return all the matched scores as a curve, and whether every one of them has a step."""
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


def follow(process: "subprocess.Popen[bytes]", output: Output) -> None:
    """Read the command's output until the command is done.

    This does not simply wait for the pipes to close, since a child that the command leaves behind may hold them open
    for ever.
    """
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
