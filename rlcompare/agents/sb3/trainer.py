"""The trainer of the built-in agents. It imports torch only once a worker calls it."""

from pathlib import Path

from rlcompare.agents.defaults import defaults_of
from rlcompare.agents.run import Run
from rlcompare.agents.trainer import Checked, Circumstances, Session, Trainer
from rlcompare.spec.design import Agent, EnvDesign
from rlcompare.spec.measurements import Outcome
from rlcompare.spec.settings import CheckedAgent
from rlcompare.store.tasks import Attempt

RECIPE = 1  # Raise it whenever a change makes the built-in agents learn differently: stored runs are then not reused.


class SB3Trainer(Trainer):
    def preload(self, agent: Agent) -> tuple[str, ...]:
        return "rlcompare.agents.sb3.training", "torch._dynamo"  # The latter loads with the first optimiser.

    def complete(self, agent: Agent, part: EnvDesign, maximize: bool) -> Agent:
        return Agent(agent.config | {"recipe": RECIPE})

    def check(self, agent: Agent, run: Run, circumstances: Circumstances) -> Checked:
        from rlcompare.agents.sb3 import checking, hyperparameters
        from rlcompare.agents.sb3.resolving import resolved

        agent = resolved(agent, run._env, circumstances.demo)
        engine = checking.check(run, agent.arguments)
        restart = "executor.snapshot_min is null"
        if circumstances.takes_snapshots:
            restart = checking.why_no_snapshots(run, agent.arguments, engine, circumstances.has_a_gpu)
        facts = CheckedAgent(
            engine=engine,
            restart=restart,
            may_use_a_gpu=checking.may_use_a_gpu(agent.arguments),
            megabytes=checking.megabytes(run, agent.arguments),
            defaults=defaults_of(hyperparameters.algorithm(agent.arguments), agent.arguments | {"device": None}),
        )
        return Checked(agent, [], facts)

    def check_settings(self, agent: Agent, run: Run) -> None:
        from rlcompare.agents.sb3 import checking

        checking.check_that_it_builds(run, agent.arguments)

    def folder(self, attempt: Attempt) -> Path:
        return attempt.folder

    def train(self, session: Session) -> Outcome:
        from rlcompare.agents.sb3 import training

        return training.train(session)

    def prepare_to_restore(self, session: Session) -> None:
        from rlcompare.agents.sb3 import training

        training.prepare_to_restore(session)

    def after_scoring(self, session: Session, outcome: Outcome) -> None:
        from rlcompare.agents.sb3 import training

        training.save_best_model(session, outcome)
