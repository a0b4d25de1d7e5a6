"""What a study is: the frozen design, and the settings that may change between invocations."""

import dataclasses
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rlcompare.controllers import registry
from rlcompare.controllers.base import Controller
from rlcompare.controllers.result import Trial
from rlcompare.errors import InputError
from rlcompare.study.files import create_json, digest, read_json, slug, write_json

# Seeds fit a signed 32-bit integer, even after SB3 adds the number of a sub-environment.
SEED_LIMIT = 2**31 - 2**16


@dataclass(frozen=True)
class Design:
    """Everything that the verdicts depend on. `steps` and `episodes` are None where another program trains."""

    env: dict[str, Any]
    steps: int | None
    episodes: int | None
    evaluation: dict[str, Any]
    seed: int
    agents: dict[str, dict[str, Any]]
    controller: dict[str, Any]

    def _plain(self) -> dict[str, Any]:
        return dataclasses.asdict(self) | {"order": list(self.agents)}

    def key(self) -> str:
        return digest(self._plain())

    def folder_name(self) -> str:
        return f"{slug(self.env['id'])}_{slug('-'.join(self.agents), 60)}_{self.key()[:8]}"

    def recipe(self, agent: str) -> dict[str, Any]:
        """What determines the agent's runs, but for their number. Studies that agree on it share those runs."""
        shared = {key: getattr(self, key) for key in ("env", "steps", "episodes", "evaluation", "seed")}
        return shared | {"agent": agent, "settings": self.agents[agent]}

    def run_seed(self, trial: Trial, role: str = "training") -> int:
        words = [int(digest(text), 16) for text in (self.env["id"], trial.agent, role)]
        return int(np.random.SeedSequence([self.seed, *words, trial.index]).generate_state(1)[0]) % SEED_LIMIT

    def new_controller(self) -> Controller:
        return registry.build(self.controller, self.agents, self.seed)

    def plan(self) -> list[Trial]:
        """Every run that the study may need, interim by interim."""
        controller = self.new_controller()
        return controller.ask() + controller.upcoming()

    def check_against(self, out: Path) -> None:
        """Refuse a folder that holds another design."""
        stored = read_json(out / "design.json")
        if stored is None:
            if (out / "decisions.json").exists() and not (out / "design.json").exists():
                raise InputError(f"{out} holds the tables of something else. Choose another out=FOLDER.")
        elif changes := list(_differences(Design(**stored)._plain(), self._plain(), "")):
            raise InputError(
                f"{out} holds a study with another design, and a design is frozen once it starts:\n"
                + "".join(f"  {change}\n" for change in changes[:8])
                + "Go back to the stored values, or choose another out=FOLDER."
            )

    def freeze(self, out: Path) -> None:
        out.mkdir(parents=True, exist_ok=True)
        self.check_against(out)
        if not (out / "design.json").exists() and not create_json(out / "design.json", dataclasses.asdict(self)):
            self.check_against(out)


def _differences(stored: Any, given: Any, path: str) -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(given, dict):
        for key in stored | given:
            yield from _differences(stored.get(key), given.get(key), f"{path}.{key}".lstrip("."))
    elif digest(stored) != digest(given):
        shown = ["(its settings)" if isinstance(value, dict) else repr(value) for value in (stored, given)]
        yield f"{path}: stored {shown[0]}, given {shown[1]}"


@dataclass(frozen=True)
class Settings:
    """How the study was last started. None of it changes a verdict, but for `failed_score`, which `Study` guards."""

    root: Path
    executor: dict[str, Any]
    failed_score: float | None = None
    keep_runs: bool = False
    save_models: bool = True
    report: bool = True
    demo: bool = False
    command: str = ""
    cwd: str = "."
    import_paths: list[str] = field(default_factory=list)
    preload: list[str] = field(default_factory=list)
    sources: dict[str, dict[str, Any]] = field(default_factory=dict)
    gpus: int = 0

    def save(self, out: Path) -> None:
        # Relative, so that a results folder can be moved or copied as a whole.
        root = os.path.relpath(self.root.resolve(), out.resolve())
        data = dataclasses.asdict(self) | {"root": root}
        if data != read_json(out / "settings.json"):
            write_json(out / "settings.json", data)

    @staticmethod
    def load(out: Path) -> "Settings | None":
        data = read_json(out / "settings.json")
        return None if data is None else Settings(**data | {"root": (out / data["root"]).resolve()})
