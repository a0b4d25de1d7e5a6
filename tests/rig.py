"""Train and evaluate one run in the test's own process, so that its model can be looked at."""

from contextlib import closing

from rlcompare.agents.sb3 import training
from rlcompare.analysis.scoring import Query, episode_values
from rlcompare.evaluation.evaluator import Evaluator
from rlcompare.evaluation.policies import as_policy
from rlcompare.spec.measurements import Episodes
from scripts.one_run import session_for


def evaluate(env, policy, episodes, *, seed=0, metric="return", copies=25, normalised_envs=()):
    """Each episode's value, for a policy as an agent would return it."""
    asked = Episodes("score", 0, episodes, deterministic=True, copies=min(copies, episodes), is_uniform=True)
    with closing(Evaluator(env, seed)) as evaluator:
        return episode_values(evaluator.measure(as_policy(policy, normalised_envs), asked), metric)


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
