"""The registry of the kinds of agent. Each kind is recognised by a key in the agent's settings."""

from rlcompare.agents.command import CommandTrainer
from rlcompare.agents.function import FunctionTrainer
from rlcompare.agents.policy import PolicyPlayer
from rlcompare.agents.recorded import RecordedTrainer
from rlcompare.agents.sb3.trainer import SB3Trainer
from rlcompare.agents.trainer import Trainer
from rlcompare.spec.design import POLICY, Agent

TRAINERS: dict[str, Trainer] = {
    POLICY: PolicyPlayer(),
    "sb3": SB3Trainer(),
    "sbx": SB3Trainer(),
    "command": CommandTrainer(),
    "_target_": FunctionTrainer(),
    "recorded": RecordedTrainer(),  # It comes last, since another kind of agent may have a setting of this name.
}


def trainer_of(agent: Agent) -> Trainer:
    return next(trainer for key, trainer in TRAINERS.items() if key in agent.config)
