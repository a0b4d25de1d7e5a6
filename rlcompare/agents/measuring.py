"""Take the measurements that a query asks for, each of them once."""

from collections.abc import Callable

from rlcompare.analysis.scoring import NotKept
from rlcompare.evaluation.evaluator import Evaluator
from rlcompare.evaluation.faults import EnvFault
from rlcompare.evaluation.policies import Policy
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import Checkpoint, Episodes, Measurement, measurement_name


def _cannot_restore(checkpoint: Checkpoint) -> Policy:
    raise NotKept(f"its policy at step {checkpoint.step:,} was not kept")


class Measurer:
    """Measures the checkpoints of one run. It holds one policy at a time, and restores another when it is needed.

    Attributes:
        taken: The measurements so far, by name.
        restore: Gives the policy of a checkpoint that is not held. It may overwrite the one that is.
    """

    def __init__(self, env: Env, evaluation_seed: int) -> None:
        self.evaluator = Evaluator(env, evaluation_seed)
        self.taken: dict[str, Measurement] = {}
        self.restore: Callable[[Checkpoint], Policy] = _cannot_restore
        self._held: dict[str, Policy] = {}
        self._faults: dict[str, EnvFault] = {}

    def hold(self, checkpoint: Checkpoint, policy: Policy) -> None:
        self._held = {checkpoint.name: policy}

    def policy_of(self, checkpoint: Checkpoint) -> Policy:
        if checkpoint.name not in self._held:
            self._held = {}
            self.hold(checkpoint, self.restore(checkpoint))
        return self._held[checkpoint.name]

    def measure(self, checkpoint: Checkpoint, episodes: Episodes) -> Measurement:
        name = measurement_name(checkpoint, episodes)
        if name in self._faults:
            raise self._faults[name]
        if name not in self.taken:
            try:
                self.taken[name] = self.evaluator.measure(self.policy_of(checkpoint), episodes)
            except EnvFault as fault:
                self._faults[name] = fault
                raise
        return self.taken[name]
