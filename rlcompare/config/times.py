"""Read an executor's times as people write them. YAML reads an unquoted 12:00:00 in base 60, as the number 43200."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

IN_BASE_60 = re.compile(r"([\w-]+)['\"]?\s*:\s+([1-9]\d*(?::[0-5]?\d)+)\s*(?:[,}#]|$)", re.MULTILINE)
# sbatch(1) takes a time as minutes, minutes:seconds, hours:minutes:seconds, and days-hours[:minutes[:seconds]].
SLURM_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")
IN_MINUTES = ("timeout_min", "snapshot_min")


def _users_files(folders: Sequence[str]) -> Iterator[Path]:
    """Yield the files of --config-dir that can hold an executor's settings."""
    groups = {"executor", "", *(group.partition("@")[0] for group in HydraConfig.get().runtime.choices)}
    for folder in folders:
        for group in sorted(groups):
            yield from Path(folder.removeprefix("file://"), group).glob("*.yaml")


def _as_written(folders: Sequence[str]) -> dict[tuple[str, int], str]:
    """Map each key, with the number that YAML read for it, to the text that the user wrote."""
    found = {}
    for path in _users_files(folders):
        with suppress(OSError):
            for key, text in IN_BASE_60.findall(path.read_text("utf-8", errors="replace")):
                found[key, sum(int(part) * 60**place for place, part in enumerate(text.split(":")[::-1]))] = text
    return found


def _minutes(text: str) -> float | str:
    """Convert a time in one of SLURM's formats to minutes. Other text is returned as it is, for a later check."""
    match = SLURM_TIME.fullmatch(text)
    if match is None:
        return text
    days, first, second, third = (int(part or 0) for part in match.groups())
    if match[1] is None and match[4] is None:
        return first + second / 60
    return math.fsum([1440 * days, 60 * first, second, third / 60])


def _restore(settings: dict[str, Any], written: dict[tuple[str, int], str]) -> None:
    for key, value in settings.items():
        if isinstance(value, dict):
            _restore(value, written)
            continue
        if isinstance(value, int):
            value = written.get((key, value), value)
        settings[key] = _minutes(value) if isinstance(value, str) and key in IN_MINUTES else value


def read_times(executor: Any, folders: Sequence[str]) -> None:
    """Put back the times that YAML has misread, and convert those of `timeout_min` and `snapshot_min` to minutes."""
    if isinstance(executor, dict):
        _restore(executor, _as_written(folders))
