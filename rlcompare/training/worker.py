"""One run, from its seed to its stored score."""

import os
import random
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.study.files import write
from rlcompare.training import command
from rlcompare.training.evaluation import Evaluator, is_policy
from rlcompare.training.outcome import as_score, check_source, finite_or_none, recording
from rlcompare.training.run import Run, locate
from rlcompare.training.sources import library_versions

BOOKKEEPING = ("_target_", "version", "recipe")

library_versions()  # Looked up once, in the fork server.


def arguments_of(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in BOOKKEEPING}


def _seed_everything(seed: int) -> None:
    """Forked workers would otherwise all inherit the same generators."""
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def _train(job: dict[str, Any], run: Run, evaluator: Evaluator, record: dict[str, Any]) -> Any:
    settings = job["settings"]
    if "_target_" in settings:
        function = locate(settings["_target_"])
        _seed_everything(run.seed)
        return function(run, **arguments_of(settings))
    if "command" in settings:
        return command.train(run, job["episodes"], arguments_of(settings))
    from rlcompare.training import sb3

    return sb3.train(run, arguments_of(settings), evaluator, job["save_models"], record)


def main(job: dict[str, Any]) -> None:
    os.environ["PYTHONUNBUFFERED"] = "1"
    with recording(job) as record:
        check_source(job, record)
        run = Run(job["seed"], job["env"], job["steps"], Path(job["folder"]))
        evaluator = Evaluator(job["env"], job["evaluation_seed"], job["episodes"], **job["evaluation"])
        returned = _train(job, run, evaluator, record)
        if is_policy(returned):
            returns = evaluator.final(returned)
            record["score"] = float(np.mean(returns))
            record["evaluated"] = True
            run.report(max([record["steps"], *(step for step, _ in run._curve)]), record["score"])
            _keep(run.folder / "returns.csv", "episode,return", list(enumerate(returns)))
        elif (score := as_score(returned)) is not None:
            record["score"] = score
        else:
            raise TypeError(f"the agent must return a score or a policy, but returned {returned!r:.80}")
        _keep(run.folder / "curve.csv", "step,score", [p for p in run._curve if finite_or_none(p[1]) is not None])
        with suppress(OSError):
            print(f"{job['agent']}, seed {run.seed}: score {record['score']}")


def _keep(path: Path, header: str, rows: list[tuple[int, float]]) -> None:
    """The score matters more than these files: a full disk must not cost it."""
    with suppress(OSError):
        if rows:
            write(path, "".join([f"{header}\n", *(f"{x},{y!r}\n" for x, y in rows)]))
