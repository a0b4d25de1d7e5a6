"""Keep a model's policy at each checkpoint, in a NumPy archive with no pickle, and restore it from there."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from rlcompare.agents.sb3 import policy_state
from rlcompare.agents.sb3.snapshots.values import pack, unpack
from rlcompare.agents.trainer import Session
from rlcompare.analysis.scoring import NotKept
from rlcompare.evaluation.policies import Policy
from rlcompare.spec.encoding import FORMAT, digest_bytes
from rlcompare.spec.measurements import FINAL_CHECKPOINT, Checkpoint
from rlcompare.store.files import write


def _archive(state: dict[str, Any]) -> bytes:
    arrays: dict[str, Any] = {}
    index = json.dumps({"format": FORMAT, "state": pack(state, arrays)})
    content = io.BytesIO()
    np.savez(content, **arrays, index=np.frombuffer(index.encode(), np.uint8))
    return content.getvalue()


def read_if_intact(run_folder: Path, checkpoint: Checkpoint) -> bytes | None:
    """Read a policy file, or return None if it is missing or is not what the run wrote."""
    try:
        content = (run_folder / checkpoint.policy).read_bytes()
    except (FileNotFoundError, IsADirectoryError):
        return None
    return content if digest_bytes(content) == checkpoint.hash else None


def restore_into(model: Any, folder: Path, checkpoint: Checkpoint) -> None:
    """Load a checkpoint of the run in a folder into a model, or raise `NotKept` with the file's name."""
    if not checkpoint.policy:
        raise NotKept(f"its policy at step {checkpoint.step:,} could not be kept")
    content = read_if_intact(folder, checkpoint)
    if content is None:
        raise NotKept(f"the policy file {folder / checkpoint.policy} is damaged or missing")
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as stored:
            arrays = dict(stored)
        policy_state.restore(model, unpack(json.loads(arrays["index"].tobytes())["state"], arrays))
    except (
        policy_state.NotAsKept,
        KeyError,
        ValueError,
        RuntimeError,
        AttributeError,
        zipfile.BadZipFile,
    ) as error:
        raise NotKept(f"the policy file {folder / checkpoint.policy} cannot be restored: {error}") from error


class KeptPolicies:
    """Takes, stores and restores the checkpoints of one model. `policy` is that model, adapted for evaluation."""

    def __init__(self, session: Session, model: Any, policy: Policy) -> None:
        self._session, self._model, self.policy = session, model, policy
        self.checkpoints: list[Checkpoint] = []
        plan = session.job.plan
        # Where only one copy of the env may be open, the training has it, and the curve is measured afterwards.
        self.measures_during_training = (plan.question.evaluation.n_envs or 1) > 1
        self._chooses_the_best = plan.question.score.rule == "best"
        measures_afterwards = bool(plan.question.other_scores) or not self.measures_during_training
        self._writes_each = plan.keeps_policies or self._chooses_the_best or measures_afterwards
        session.measurer.restore = self.restore

    def take(self, name: str, due: list[int]) -> Checkpoint:
        """Make the model's present policy a checkpoint, which the measurer then holds."""
        checkpoint = Checkpoint(name, int(self._model.num_timesteps), tuple(due))
        if self._writes_each or name == FINAL_CHECKPOINT:
            try:
                # The best checkpoint becomes model.zip, from which users may go on training.
                checkpoint = self.write(
                    checkpoint, policy_state.capture(self._model, with_critics=self._chooses_the_best)
                )
            except MemoryError:
                raise
            except Exception as error:  # Neither a full disk nor an odd subclass may end hours of training.
                self._session.facts.note_loss("a policy for later questions", error)
        self.checkpoints.append(checkpoint)
        self._session.measurer.hold(checkpoint, self.policy)
        return checkpoint

    def write(self, checkpoint: Checkpoint, state: dict[str, Any]) -> Checkpoint:
        path, content = self._session.attempt.policies / f"{checkpoint.name}.npz", _archive(state)
        path.parent.mkdir(exist_ok=True)
        write(path, content)
        relative = path.relative_to(self._session.job.run_folder).as_posix()
        return replace(checkpoint, policy=relative, hash=digest_bytes(content))

    def restore(self, checkpoint: Checkpoint) -> Policy:
        restore_into(self._model, self._session.job.run_folder, checkpoint)
        return self.policy
