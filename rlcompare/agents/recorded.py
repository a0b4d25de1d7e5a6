"""An agent whose runs someone has recorded in a file. `running/recorded.py` puts them into the store."""

from rlcompare.agents import blame
from rlcompare.agents.run import Run
from rlcompare.agents.trainer import Checked, Circumstances, Session, Trainer
from rlcompare.spec.design import Agent
from rlcompare.spec.measurements import Outcome


class RecordedTrainer(Trainer):
    runs_in_the_worker = False

    def check(self, agent: Agent, run: Run, circumstances: Circumstances) -> Checked:
        return Checked(agent, [], may_give_metric=lambda _: True)  # The file is checked as it is read.

    def named_files(self, agent: Agent, run: Run) -> dict[str, str]:
        return {}  # The scores themselves identify its runs.

    def train(self, session: Session) -> Outcome:
        raise blame.no_score("this recorded run is no longer in the store. Start the study again to read it anew")
