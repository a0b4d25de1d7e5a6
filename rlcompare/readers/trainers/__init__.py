"""Step 2 of reading: recognize the files that trainers write. Each trainer has a file here and a line in `TRAINERS`."""

from rlcompare.readers.trainers import (
    cleanrl,
    configs,
    d3rlpy,
    hydra,
    lightning,
    mlflow,
    rllib,
    sacred,
    sb3,
    spinning_up,
    tensorboard,
    wandb,
    zoo,
)
from rlcompare.readers.trainers.base import Trainer

# The order matters. The first trainer that recognizes a file reads it, and the first that knows a fact about a run
# gives it. The metric names in their `returns` are tried in this order too.
TRAINERS: tuple[Trainer, ...] = (
    hydra.Hydra(),
    zoo.Zoo(),
    sb3.SB3(),
    cleanrl.CleanRL(),
    sacred.Sacred(),
    rllib.RLlib(),
    spinning_up.SpinningUp(),
    mlflow.MLflow(),
    lightning.Lightning(),
    d3rlpy.D3rlpy(),
    tensorboard.TensorBoard(),
    wandb.Wandb(),
    configs.Configs(),
)
