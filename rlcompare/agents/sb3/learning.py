"""Train a model with the fast engine if the engine supports it, and otherwise with SB3's own loop."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback

from rlcompare.agents.sb3.building import build_on
from rlcompare.agents.sb3.engine import coverage, learning, verification
from rlcompare.agents.sb3.engine.stepping import InvalidPolicy
from rlcompare.agents.sb3.monitoring import Diverged, Monitoring, PauseForSnapshots
from rlcompare.spec.records import Engine


def choose_engine(model: Any, settings: Mapping[str, Any]) -> Engine:
    """Choose the engine if a few updates match stock SB3. This advances the global random generators."""
    if reason := coverage.reason_for_stock(model, settings):
        return Engine(False, reason)
    reason = verification.mismatch(model, {**settings, "device": "cpu"}, build_on)
    return Engine(not reason, reason, is_mismatch=bool(reason))


def is_finite(model: Any) -> bool:
    return all(bool(torch.isfinite(parameter).all()) for parameter in model.policy.parameters())


def learn(
    model: Any,
    steps: int,
    engine: Engine,
    monitoring: Monitoring | None = None,
    others: Sequence[BaseCallback] = (),
    rest: learning.Rest | None = None,
) -> None:
    """Train the model. Raise `Diverged` if the policy becomes NaN, whether or not torch or the env raised first."""
    try:
        if engine.is_fast:
            learning.learn(model, steps, monitoring.watch if monitoring else lambda actions: None, rest)
        else:
            is_quiet = not model.verbose and not model.tensorboard_log and type(model).__name__ != "ARS"
            callbacks = [*filter(None, [monitoring, rest and PauseForSnapshots(rest)]), *others] or None
            model.learn(steps, callback=callbacks, log_interval=None if is_quiet and not others else 4)
    except Exception as error:
        is_of_the_policy = "found invalid values" in str(error) or isinstance(error, InvalidPolicy)
        if is_finite(model) and not is_of_the_policy:
            raise
        raise Diverged from error
    if not is_finite(model):
        raise Diverged
