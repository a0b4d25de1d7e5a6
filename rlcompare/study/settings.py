"""How a study was last started. Unlike its design, this may change from one invocation to the next."""

import os
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from rlcompare.controllers.result import FreeForm
from rlcompare.evidence import encoding
from rlcompare.evidence.runs import Engine, Source
from rlcompare.study.files import write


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

    def time_limit_key(self, agent: str) -> str:
        return "the launcher's time limit (hydra.launcher.timeout_min)"


class Live(Struct, frozen=True):
    """Where learning curves go as they grow: a folder for TensorBoard, and a project of W&B. Empty for none."""

    tensorboard: str = ""
    wandb: str = ""


class Settings(Struct, frozen=True):
    """settings.json.

    Attributes:
        import_paths: Where workers import the user's code from.
        search: Every folder in which code is looked for, in order.
        sources: What each agent was seen to load before any training.
        env_sources: The same for a suite, by env.
        engines: What will train each built-in agent, by the env that its trials name.
        restarts: In the same way, why an interrupted run must start from its seed. Empty if it has snapshots.
        logging: Each agent's settings that cannot change a score.
        kept: The edits that `keep_runs` has accepted: from a file's name and former hash to its present one.
    """

    root: Path
    executor: Local | Slurm | Launcher
    failed_score: float | None = None
    keep_runs: bool = False
    save_models: bool = True
    report: bool = True
    demo: bool = False
    command: str = ""
    cwd: str = "."
    import_paths: list[str] = []
    search: list[str] = []
    preload: list[str] = []
    sources: dict[str, Source] = {}
    gpus: int = 0
    logging: dict[str, FreeForm] = {}
    kept: dict[str, str] = {}
    live: Live = Live()
    env_sources: dict[str, dict[str, Source]] = {}
    engines: dict[str, dict[str, Engine]] = {}
    restarts: dict[str, dict[str, str]] = {}

    def source(self, env: str, agent: str) -> Source | None:
        return self.env_sources.get(env, self.sources).get(agent)

    def save(self, out: Path) -> None:
        # Relative, so that a results folder can be moved or copied as a whole.
        root = Path(os.path.relpath(self.root.resolve(), out.resolve()))
        path, content = out / "settings.json", encoding.encode(replace(self, root=root))
        if not path.exists() or path.read_bytes() != content:
            write(path, content)

    @staticmethod
    def load(out: Path) -> "Settings | None":
        stored = encoding.read(out / "settings.json", Settings)
        return None if stored is None else replace(stored, root=(out / stored.root).resolve())
