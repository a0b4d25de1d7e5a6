"""Set up one run of a built-in agent in this process, with no study around it."""

from pathlib import Path
from typing import Any
from unittest import mock

from rlcompare.agents.cutting import Cut
from rlcompare.agents.measuring import Measurer
from rlcompare.agents.outcome import Facts
from rlcompare.agents.run import Run
from rlcompare.agents.trainer import Session
from rlcompare.spec.design import Agent, Recipe
from rlcompare.spec.env import Env
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Evaluation, Plan, Question
from rlcompare.spec.score import Score


def session_for(
    run_folder: Path,
    env: Env,
    settings: dict[str, Any],
    steps: int,
    *,
    score: str = "final",
    episodes: int = 4,
    points: int = 0,
    curve_episodes: int = 1,
    deterministic: bool = True,
    n_envs: int = 25,
    keeps_policies: bool = False,
    attempt: int = 1,
    seed: int = 0,
    stop_request: Any = None,
    **of_the_job: Any,
) -> Session:
    """Make the session that `training.train` takes. It does not watch any source files."""
    folder = run_folder / f"attempt-{attempt}"
    folder.mkdir(parents=True, exist_ok=True)
    question = Question(steps, episodes, Evaluation(deterministic, points, curve_episodes, n_envs), Score(score))
    recipe = Recipe(env, steps, 0, "agent", Agent(settings))
    job = Job(recipe, Plan(question, keeps_policies), "", seed, 1, folder, run_folder, **of_the_job)
    return Session(
        job, Run(seed, env, steps, folder), Facts(), Measurer(env, 1), stop_request, mock.Mock(files=list), Cut(job)
    )
