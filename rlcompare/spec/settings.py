"""How a study was last started. Unlike its design, this may change from one invocation to the next."""

import os
from pathlib import Path
from typing import Literal

from msgspec import Struct

from rlcompare.controllers.result import FreeForm
from rlcompare.spec.records import Engine, Source
from rlcompare.spec.style import Style

FailedScore = float | Literal["worst"]


class ExecutorSettings(Struct, frozen=True, tag_field="name"):
    """What all executors have. The methods say how the user spells a key, for messages."""

    workers: int | None = None
    threads: int = 1
    lookahead: int | None = None
    timeout_min: float | None = None
    retries: int = 2
    snapshot_min: float | None = 10

    def key(self, name: str) -> str:
        return name

    def version_key(self, agent: str) -> str:
        return f"+agents.{agent}.version"

    def env_version_key(self, env: str) -> str:
        return f"envs.{env}.version" if env else "env.version"

    def failed_score_key(self, env: str) -> str:
        return f"envs.{env}.failed_score" if env else "env.failed_score"

    def time_limit_key(self, agent: str) -> str:
        return "executor.timeout_min"


class Local(ExecutorSettings, frozen=True, tag="local"):
    pass


class Slurm(ExecutorSettings, frozen=True, tag="slurm"):
    mode: Literal["attached", "unattended", "manual"] = "attached"
    partition: str | int | float | None = None
    account: str | int | float | None = None
    qos: str | int | float | None = None
    cpus: int = 1
    mem_gb: float | None = None
    gpus: int = 0
    setup: list[str | int | float | bool] = []
    sbatch: FreeForm = {}
    per_agent: dict[str, FreeForm] = {}
    max_array_size: int | None = None
    poll_seconds: float = 30
    grace_seconds: float = 60

    def asks_for_a_gpu(self, agent: str) -> bool:
        own = self.per_agent.get(agent, {})
        options = self.sbatch | own.get("sbatch", {})
        options |= {name[7:].lower(): value for name, value in os.environ.items() if name.startswith("SBATCH_")}
        asked = (str(key).startswith("gpus") or (key == "gres" and "gpu" in str(x)) for key, x in options.items())
        return bool(own.get("gpus", self.gpus)) or any(asked)

    def time_limit_key(self, agent: str) -> str:
        if self.mode == "manual":
            return "sbatch's --time"
        if "timeout_min" in self.per_agent.get(agent, {}):
            return f"executor.per_agent.{agent}.timeout_min"
        return "executor.timeout_min"


class Launcher(ExecutorSettings, frozen=True, tag="launcher"):
    """Under the sweeper plugin, where the app's own launcher starts the runs."""

    def key(self, name: str) -> str:
        return f"hydra.sweeper.{name}"

    def version_key(self, agent: str) -> str:
        return self.key("version")

    def env_version_key(self, env: str) -> str:
        return self.key("version")

    def failed_score_key(self, env: str) -> str:
        return f"+hydra.sweeper.failed_scores.{env}" if env else self.key("failed_score")

    def time_limit_key(self, agent: str) -> str:
        return "the launcher's time limit (hydra.launcher.timeout_min)"


class Live(Struct, frozen=True):
    """Where learning curves go as they grow: a folder for TensorBoard, and a project of W&B. Empty for none."""

    tensorboard: str = ""
    wandb: str = ""


class CheckedAgent(Struct, frozen=True):
    """What the check before training found out about one agent on one env.

    Attributes:
        source: The user's files that it was seen to load.
        engine: What will train it, if it is built in.
        restart: Why an interrupted run must start from its seed. It is empty if the run has snapshots, and None if
            the agent decides that for itself.
        logging: Its settings that cannot change a score.
        makes_its_own_env: Whether rlcompare can only observe which env it uses, and the user has not vouched for it.
        megabytes: The memory that a run is expected to take, or 0 if that is not known beforehand.
        defaults: The values of the hyperparameters that its settings leave out.
    """

    source: Source | None = None
    engine: Engine | None = None
    restart: str | None = None
    may_use_a_gpu: bool = True
    logging: FreeForm = {}
    makes_its_own_env: bool = False
    megabytes: int = 0
    defaults: FreeForm = {}


class Settings(Struct, frozen=True):
    """settings.json.

    Attributes:
        failed_scores: The envs that have a `failed_score` of their own, by what the trials call them.
        own_failed_scores: By env, the scores that have a `failed_score` of their own, by their names.
        require: What must be shown of every agent against the baseline, for the exit status to be 0.
        gpus, gpu_instances: How many GPUs there are. If any is partitioned (MIG), the ids of the devices that runs get.
        import_paths: Where workers import the user's code from.
        search: Every folder in which code is looked for, in order.
        preload: The modules to import once, before the workers are forked.
        checked: What was found out about each agent, by the env that its trials name.
        kept: The edits that `keep_runs` has accepted: from a file's name and former hash to its present one.
    """

    root: Path
    executor: Local | Slurm | Launcher
    failed_score: FailedScore | None = None
    failed_scores: dict[str, FailedScore] = {}
    own_failed_scores: dict[str, dict[str, FailedScore]] = {}
    require: str | None = None
    max_cpu_hours: float | None = None
    keep_runs: bool = False
    save_models: bool = True
    report: bool = True
    demo: bool = False
    command: str = ""
    cwd: str = "."
    import_paths: list[str] = []
    search: list[str] = []
    preload: list[str] = []
    gpus: int = 0
    gpu_instances: list[str] = []
    kept: dict[str, str] = {}
    live: Live = Live()
    style: Style = Style()
    checked: dict[str, dict[str, CheckedAgent]] = {}

    def failed_score_on(self, env: str) -> FailedScore | None:
        return self.failed_scores.get(env, self.failed_score)

    def of_agent(self, env: str, agent: str) -> CheckedAgent:
        return self.checked.get(env, {}).get(agent, CheckedAgent())
