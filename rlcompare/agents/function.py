"""An agent that is a Python function. It returns a score, a mapping from metrics to numbers, or a policy."""

import functools
import inspect
import os
import random
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rlcompare.agents import blame
from rlcompare.agents.defaults import defaults_of
from rlcompare.agents.outcome import as_score, brief, numbers_in, storable
from rlcompare.agents.pausing import Paused
from rlcompare.agents.returned_metrics import may_return_metric
from rlcompare.agents.run import Run
from rlcompare.agents.trainer import Checked, Circumstances, Session, Trainer
from rlcompare.errors import InputError, suggestion
from rlcompare.evaluation.envs import locate
from rlcompare.evaluation.policies import as_policy, is_policy, is_sb3
from rlcompare.spec.design import Agent
from rlcompare.spec.measurements import FINAL_CHECKPOINT, UNNAMED, Checkpoint, Outcome
from rlcompare.spec.settings import CheckedAgent


def seed_everything(seed: int) -> None:
    """Seed the global random generators. Forked workers would otherwise all inherit the same ones."""
    random.seed(seed)
    np.random.seed(seed)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


class FunctionTrainer(Trainer):
    def check(self, agent: Agent, run: Run, circumstances: Circumstances) -> Checked:
        target = agent.config["_target_"]
        try:
            function = locate(target)
        except (Exception, SystemExit) as error:
            raise InputError(f"its _target_ {target!r} cannot be imported from {Path.cwd()}. {brief(error)}") from None
        signature, arguments = inspect.signature(function), agent.arguments
        try:
            signature.bind(run, **arguments)
        except TypeError as error:
            unknown = arguments.keys() - signature.parameters.keys()
            hint = "".join(suggestion(key, signature.parameters) for key in unknown)
            raise InputError(f"{target}{signature} cannot be called as (run, **settings): {error}.{hint}") from None
        inner = inspect.unwrap(getattr(function, "func", function))
        file = getattr(inspect.getmodule(inner), "__file__", None)
        gives = functools.partial(may_return_metric, inner, agent.arguments)
        facts = CheckedAgent(defaults=defaults_of(function, arguments))
        return Checked(agent, [str(Path(file).resolve())] if file else [], facts, may_give_metric=gives)

    def train(self, session: Session) -> Outcome:
        agent, run, process = session.job.recipe.settings, session.run, os.getpid()
        function = locate(agent.config["_target_"])
        seed_everything(run.seed)
        returned = function(run, **agent.arguments)
        if os.getpid() != process:  # A child that the agent forked has returned too.
            sys.exit(0)
        if run._was_told_to_stop:  # It may have cut its training short.
            raise Paused
        run._keep_reported_points()
        if is_policy(returned):
            return Outcome(checkpoints=[self._hold(session, returned)], curves=list(run._curves))
        if isinstance(returned, Mapping) and (numbers := numbers_in(returned)):
            return Outcome(numbers, curves=list(run._curves))
        score = as_score(returned)
        if score is None:
            kinds = "a score, a mapping from metrics to numbers, or a policy"
            raise blame.no_score(f"the agent must return {kinds}, but returned {returned!r:.80}")
        return Outcome({UNNAMED: storable(score)}, curves=list(run._curves))

    def _hold(self, session: Session, policy: object) -> Checkpoint:
        """Hand the returned policy to the measurer, and save it for the user if it is an SB3 model."""
        run, facts = session.run, session.facts
        if isinstance(counted := getattr(policy, "num_timesteps", None), int):
            facts.steps = counted
        if session.job.plan.keeps_policies and is_sb3(policy) and hasattr(policy, "learn"):
            from rlcompare.agents.sb3.training import save_model

            save_model(policy, session.job.folder, facts)
        last_steps = [int(curve.steps[-1]) for curve in run._curves.values()]
        final = Checkpoint(FINAL_CHECKPOINT, max([facts.steps or run.steps, *last_steps]))
        session.measurer.hold(final, as_policy(policy, run._normalised_envs))
        return final
