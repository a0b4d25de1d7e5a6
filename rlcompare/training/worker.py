"""One run, from its seed to its stored score."""

import functools
import os
import random
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.evidence.encoding import decode
from rlcompare.evidence.runs import Engine
from rlcompare.study.files import write
from rlcompare.study.store import Attempt
from rlcompare.study.study import Job
from rlcompare.training import blame, command
from rlcompare.training.checkpoints import Checkpoints
from rlcompare.training.envs import locate
from rlcompare.training.evaluation import Evaluator, is_policy, is_sb3
from rlcompare.training.live import Loggers
from rlcompare.training.named_files import noting, of_agent, of_env
from rlcompare.training.outcome import Facts, as_score, is_usable, record
from rlcompare.training.pausing import Paused, StopRequest, end_by_sigterm
from rlcompare.training.run import Run
from rlcompare.training.sources import Loaded, library_versions, package_of

library_versions()  # Looked up once, in the fork server.


def _seed_everything(seed: int) -> None:
    """Forked workers would otherwise all inherit the same generators."""
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def _train(job: Job, run: Run, evaluator: Evaluator, facts: Facts, request: StopRequest) -> Any:
    """A score or a policy."""
    agent = job.recipe.settings
    if agent.kind == "_target_":
        function = locate(agent.config["_target_"])
        _seed_everything(run.seed)
        return function(run, **agent.arguments)
    if agent.kind == "command":
        score = command.train(run, job.recipe.episodes or 0, agent.arguments)
        facts.warning = command.doubt(run, agent.arguments)
        return score
    from rlcompare.training import sb3
    from rlcompare.training.snapshots.keeper import Keeper

    def keeper(engine: Engine, monitoring: Any) -> Keeper:
        facts.outlives_sigterm = True
        return Keeper(job, engine, monitoring, facts.clock, request)

    arguments = run, agent.arguments, evaluator, job.save_models, facts, job.engine
    return sb3.train(*arguments, keeper if job.snapshot_min else None)


def _evaluate(job: Job, run: Run, evaluator: Evaluator, policy: Any, facts: Facts) -> float:
    if isinstance(trained := getattr(policy, "num_timesteps", None), int) and facts.steps is None:
        facts.steps = trained
    if job.save_models and not job.recipe.settings.is_built_in and is_sb3(policy) and hasattr(policy, "learn"):
        from rlcompare.training import sb3

        sb3.save_model(policy, job.folder, facts)
    values = evaluator.final(policy)
    facts.evaluated, facts.warning = True, evaluator.doubt or facts.warning
    run.report(max([facts.steps or run.steps, *(step for step, _ in run._curve)]), evaluator.means()[-1])
    _keep(job.folder / "returns.csv", f"episode,{job.recipe.evaluation.metric or 'return'}", list(enumerate(values)))
    return float(np.mean(evaluator.means()))


def _score(job: Job, run: Run, facts: Facts, request: StopRequest) -> float:
    recipe, attempt, process = job.recipe, Attempt(job.folder), os.getpid()
    evaluator = Evaluator(recipe.env, job.evaluation_seed, recipe.episodes or 0, recipe.evaluation)
    evaluator.made_for_training = run._made
    returned = _train(job, run, evaluator, facts, request)
    if os.getpid() != process:  # A child that the agent forked.
        sys.exit(0)
    if run._was_told_to_stop:  # It may have cut its training short.
        raise Paused
    if is_policy(returned):
        score = _evaluate(job, run, evaluator, returned, facts)
    elif (number := as_score(returned)) is not None:
        score = number
        if recipe.evaluation.metric and not recipe.settings.is_built_in:
            taken = f"the number that the agent reported was taken for its {recipe.evaluation.metric}"
            facts.warning = facts.warning or taken
    else:
        raise blame.no_score(f"the agent must return a score or a policy, but returned {returned!r:.80}")
    _keep(attempt.curve_file, "step,score", [point for point in run._curve if is_usable(point[1])])
    with suppress(OSError):
        print(f"{recipe.agent}, seed {run.seed}: score {score}")
    return score


def main(message: str) -> None:
    os.environ["PYTHONUNBUFFERED"] = "1"
    job = decode(message, Job, "The job")
    recipe, attempt, agent = job.recipe, Attempt(job.folder), job.recipe.settings
    folder = attempt.folder if agent.is_built_in else attempt.agents_folder
    folder.mkdir(exist_ok=True)
    run = Run(job.seed, recipe.env, recipe.steps or 0, folder, attempt.progress_file)
    loaded = Loaded(job.search, package_of(agent))
    named = of_env(recipe.env) | of_agent(agent, run, recipe.episodes or 0)

    loggers, process = Loggers(job), os.getpid()
    run._listener = functools.partial(loggers.log, f"curve/{recipe.evaluation.metric or 'return'}")

    def train(facts: Facts) -> float:
        request = StopRequest(attempt)
        run._clock, run._checkpoints = facts.clock, Checkpoints(job, loaded, facts, request)
        with noting(loaded, named):
            score = _score(job, run, facts, request)
        loggers.log("score", facts.steps or run.steps, score)
        facts.warning = facts.warning or loggers.trouble
        return score

    try:
        try:
            record(job, loaded, train)
        finally:  # After the score is stored, since a logger may take long to finish.
            if os.getpid() == process:
                loggers.close()
    except Paused:
        end_by_sigterm()


def _keep(path: Path, header: str, rows: Sequence[tuple[int, float]]) -> None:
    """The score matters more than these files: a full disk must not cost it."""
    with suppress(OSError):
        if rows:
            write(path, "".join([f"{header}\n", *(f"{x},{y!r}\n" for x, y in rows)]))
