"""Read the trials of RLlib and Tune: <Algo>_<env>_<id>_.../ with params.json, progress.csv and result.json."""

import dataclasses
import re
from pathlib import Path

from rlcompare.readers import settings
from rlcompare.readers.containers import trees
from rlcompare.readers.containers.opening import File
from rlcompare.readers.containers.sheets import Sheet
from rlcompare.readers.meaning import columns, one_run
from rlcompare.readers.records import Curves, Facts, Log
from rlcompare.readers.trainers.base import Trainer, facts_in

STEPS = ("timesteps_total", "num_env_steps_sampled_lifetime", "training_iteration")
# A trial's folder name has the algorithm, the env, the trial's id and number, the varied settings, and the time.
TRIAL = re.compile(r"([^_]+)_(.+?)_(?:[0-9a-f]{5}_\d{5}_|[0-9a-f]{8}_)?(\d+)_(.*?)_?\d{4}-\d\d-\d\d_\d\d-\d\d-.*")
RETURNS = ("env_runners/episode_return_mean", "env_runners/episode_reward_mean", "episode_reward_mean")


def _curves(file: File) -> Curves:
    content = file.open()
    records = [content] if isinstance(content, dict) else content
    if not isinstance(content, Sheet) and not trees.is_records(records):
        return {}
    if not isinstance(content, Sheet):
        bulky = ("hist_stats", "config", "sampler_results")
        content = trees.sheet_of_records(
            [{k: v for k, v in each.items() if k not in bulky} for each in records], str(file.path)
        )
    sheet = content.take(range(len(content) - 1)) if content.cut_short else content
    steps = (columns.named(sheet, title) for title in STEPS)
    step = next((i for i in steps if i is not None and sheet.rough(i) is not None), None)
    numeric = (i for i in range(len(sheet.header)) if i != step and sheet.rough(i) is not None)
    return {} if step is None else {sheet.header[i]: one_run.column_curve(sheet, step, i, None) for i in numeric}


class RLlib(Trainer):
    returns = (*(f"evaluation/{name}" for name in RETURNS), *RETURNS, *(f"ray/tune/{name}" for name in RETURNS))

    def owns(self, path: Path) -> bool:
        return path.name.startswith(("experiment_state-", "basic-variant-state-")) or path.name == "error.txt"

    def log(self, file: File) -> Log | None:
        if file.path.name in ("progress.csv", "result.json") and "training_iteration" in file.head:
            priority = 2 if file.stem == "result" else 1  # progress.csv is read first.
            return Log(file.path, file.parts, lambda: _curves(file), "RLlib's results", priority, "")
        return None

    def facts(self, folder: Path) -> Facts | None:
        match = TRIAL.fullmatch(folder.name)
        if match is None or not any(
            (folder / name).is_file() for name in ("progress.csv", "result.json", "params.pkl")
        ):
            return None
        varied = dict(pair.partition("=")[::2] for pair in match[4].split(",") if "=" in pair)
        named = settings.facts_of("RLlib's names of trials", varied)
        facts = facts_in(folder / "params.json", "RLlib's params.json") or named
        return dataclasses.replace(
            facts,
            settings=named.settings | facts.settings,
            agent=facts.agent or match[1],
            env=facts.env or match[2],
            seed=facts.seed or named.seed,
            unfinished="ERROR" if (folder / "error.txt").is_file() else "",
            opaque_path=True,
            only_changes=True,
        )
