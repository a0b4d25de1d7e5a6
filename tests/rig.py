"""Train and evaluate one run in the test's own process, so that its model can be looked at."""

from contextlib import closing
from types import SimpleNamespace

from rlcompare import Run
from rlcompare.agents.measuring import Measurer
from rlcompare.agents.outcome import Facts
from rlcompare.agents.sb3 import training
from rlcompare.agents.trainer import Session
from rlcompare.analysis.scoring import Query, episode_values
from rlcompare.evaluation.evaluator import Evaluator
from rlcompare.evaluation.policies import as_policy
from rlcompare.spec.design import Agent, Recipe
from rlcompare.spec.job import Job
from rlcompare.spec.measurements import Episodes, Evaluation, Plan, Question
from rlcompare.spec.score import Score

NO_FILES = SimpleNamespace(files=list, include=lambda source: None)


def evaluate(env, policy, episodes, *, seed=0, metric="return", copies=25, normalised_envs=()):
    """Each episode's value, for a policy as an agent would return it."""
    asked = Episodes("score", 0, episodes, deterministic=True, copies=min(copies, episodes), is_uniform=True)
    with closing(Evaluator(env, seed)) as evaluator:
        return episode_values(evaluator.measure(as_policy(policy, normalised_envs), asked), metric)


def session_for(run_folder, env, settings, steps, *, attempt=1, seed=0, stop_request=None, job=(), **asked):
    (folder := run_folder / f"attempt-{attempt}").mkdir(parents=True, exist_ok=True)
    evaluation = Evaluation(asked.pop("deterministic", True), asked.pop("points", 0), 1, asked.pop("n_envs", 25))
    question = Question(steps, asked.pop("episodes", 4), evaluation, Score(asked.pop("score", "final")))
    plan, recipe = Plan(question, asked.pop("keeps", False)), Recipe(env, steps, 0, "agent", Agent(settings))
    assert not asked, asked
    made = Job(recipe, plan, "", seed, 1, folder, run_folder, **dict(job))
    return Session(made, Run(seed, env, steps, folder), Facts(), Measurer(env, 1), stop_request, NO_FILES)


class Trained:
    """A built-in agent's run. `folder` is its attempt's."""

    def __init__(self, session):
        self.session, self.facts, self.folder = session, session.facts, session.job.folder
        self.outcome = training.train(session)
        session.measurer.taken |= self.outcome.measurements
        self.model = self.facts.model
        self.query = Query(session.job.plan.question, self.outcome, session.measurer.measure)

    def returns(self):
        """Those of the episodes that make the score."""
        measurements = [self.session.measurer.measure(*request) for request in self.query.score_requests()]
        return [value for each in measurements for value in episode_values(each, "return")]


def train(folder, env, settings, steps, **options):
    """Train in a run folder of its own, so that no earlier call is taken for an earlier attempt."""
    return Trained(session_for(folder / f"run-{len(list(folder.glob('run-*')))}", env, settings, steps, **options))
