"""Read Stable-Baselines3's evaluations.npz, progress.csv and monitor.csv. OpenAI's baselines write monitor.csv too."""

import dataclasses
import functools
import re

import numpy as np

from rlcompare.errors import InputError
from rlcompare.readers.containers import binary, numbers, sheets
from rlcompare.readers.containers.opening import File
from rlcompare.readers.curves import EPISODE_WINDOW
from rlcompare.readers.meaning import columns, one_run
from rlcompare.readers.records import Curves, Facts, Log, NoNumbers
from rlcompare.readers.trainers.base import Trainer
from rlcompare.spec.curve import Curve

EVALUATIONS = {"results": "eval/mean_reward", "ep_lengths": "eval/mean_ep_length", "successes": "eval/success_rate"}
STEP = "time/total_timesteps"


def _evaluations(file: File) -> Curves:
    found = {
        name: values for name, values in binary.arrays(file.path, file.notes).items() if values.dtype.kind in "fiub"
    }
    steps = found.get("timesteps", np.empty(0))
    return {
        metric: dataclasses.replace(
            Curve.of(steps, found[key].reshape(len(steps), -1).astype(float).mean(axis=1)),
            episodes=found[key].size // len(steps),
        )
        for key, metric in EVALUATIONS.items()
        if key in found and found[key].size and found[key].shape[:1] == steps.shape
    }


def _progress(file: File) -> Curves:
    sheet = columns.without_summaries(file.sheet(), [0], file.notes)
    if sheet.cut_short:
        file.notes.skip(sheet.place(-1), "it was cut short")
        sheet = sheet.take(range(len(sheet) - 1))
    if (step := columns.named(sheet, STEP)) is None or not any(sheet.columns[step]):
        return {}
    numeric = (i for i in range(len(sheet.header)) if i != step and sheet.rough(i) is not None)
    return {sheet.header[i]: one_run.column_curve(sheet, step, i, file.options.decimal) for i in numeric}


def _header_field(file: File, key: str) -> str:
    """Return a field of the JSON on a monitor file's first line, or "" if it has no value.

    The field is found with a pattern, because a spreadsheet may have split and quoted the JSON.
    """
    found = re.search(rf'"{key}"+: *"*([\w./:-]+)', file.head)
    return found[1] if found and found[1] not in ("None", "null") else ""


def _episodes(file: File) -> np.ndarray:
    """Read a monitor file as an array of shape (episodes, 3), with each episode's return, length and end time."""
    try:
        sheet = sheets.from_text(re.sub(r'"?#\s*\{[^\r\n]*', "", file.text()), str(file.path), file.notes)
    except NoNumbers:  # No episode has ended yet.
        return np.empty((0, 3))
    titled = (columns.named(sheet, title) for title in "rlt")
    chosen = [i for i in titled if i is not None] if sheet.titled else list(range(len(sheet.header)))[:3]
    if len(chosen) < 3:
        raise InputError(f"{file.path}: a monitor file needs the columns r, l and t. {columns.listing(sheet)}.")
    sheet = columns.without_summaries(sheet, [0], file.notes)
    if len(sheet) and not all(sheet.columns[i][-1] for i in chosen):
        file.notes.skip(sheet.place(-1), "it was cut short")
        sheet = sheet.take(range(len(sheet) - 1))
    cells = [cell for i in chosen for cell in sheet.columns[i]]
    episodes = numbers.parse(cells, sheet.lines * 3, sheet.name, sheet.delimiter, file.options.decimal).reshape(3, -1).T
    if len(broken := np.flatnonzero(np.isnan(episodes[:, 1:]).any(axis=1))):
        raise InputError(f"{sheet.place(broken[0])}: the episode's length or time is missing.")
    # A resumed job appends to the file, and its clock starts again.
    times = episodes[:, 2]
    restarts = np.append(0, np.where(np.diff(times) < 0, times[:-1], 0))[: len(times)]
    episodes[:, 2] += restarts.cumsum() + (numbers.whole_number(_header_field(file, "t_start")) or 0)
    return episodes


def _monitor(files: list[File]) -> Curves:
    """Merge the episodes of a run's parallel envs into one curve, in the order in which they ended."""
    returns, lengths, times = np.vstack([_episodes(file) for file in files]).T
    order = np.argsort(times, kind="stable")
    return {"monitor": Curve(np.cumsum(lengths[order]), returns[order], EPISODE_WINDOW)}


def _is_monitor(file: File) -> bool:
    if re.search(r'#\s*\{.*"t_start"', file.top) or re.match(r"r[,;\t]l[,;\t]t\b", file.top):
        return True
    has_lost_its_header = re.match(r"[-\d.e+]+,\d+,[\d.e+-]+[,\s]", file.top + " ") is not None
    return file.stem.endswith("monitor") and (has_lost_its_header or not file.top)


class SB3(Trainer):
    returns = ("eval/mean_reward", "monitor", "eval/monitor", "rollout/ep_rew_mean")

    def log(self, file: File) -> Log | None:
        log = functools.partial(Log, file.path, file.parts)
        is_named = file.path.name == "evaluations.npz"
        if is_named or (file.is_zip and b"timesteps.npy" in file.start[:100] and b"results.npy" in file.start):
            label = file.stem.replace("evaluations", "").strip("._-")
            return log(lambda: _evaluations(file), "evaluations.npz", 0, label)
        if file.is_zip:
            is_evaluations = {"timesteps.npy", "results.npy"} <= set(binary.archive_names(file.path))
            return log(lambda: _evaluations(file), "evaluations.npz", 0) if is_evaluations else None
        if _is_monitor(file):
            # 0.monitor.csv and 1.monitor.csv are parallel envs.
            label = re.sub(r"(^|\.)\d+$", "", re.sub(r"[._]?monitor$", "", file.stem))
            env = _header_field(file, "env_id")
            facts = Facts("the monitor's header", env=env) if env else None
            return log(lambda: _monitor([file]), "monitor", 4, label, facts, merge=(_monitor, file))
        if (
            STEP in file.top
            and not re.search(r'\b(name|agent|algo|seed)"?[,;\t]| - ', file.top)
            and "{" not in file.top
        ):
            label = file.stem.replace("progress", "").strip("._-")
            return log(lambda: _progress(file), "progress.csv", 1, label)
        return None
