"""Have a worker check a design before any training, since the driver itself never imports torch."""

import json
import tempfile
from pathlib import Path
from typing import Any

from rlcompare.errors import InputError
from rlcompare.executors.pool import Pool
from rlcompare.study.design import Design, Settings


def preflight(pool: Pool, design: Design, settings: Settings, *, gymnasium: bool) -> dict[str, Any]:
    """The full env id, the sources of the user's agents, the modules worth preloading and the number of GPUs."""
    built_in = any("sb3" in agent or "sbx" in agent for agent in design.agents.values())
    with tempfile.TemporaryDirectory(prefix="rlcompare-") as folder:
        answer, log = Path(folder, "answer.json"), Path(folder, "log.txt")
        job = {key: getattr(design, key) for key in ("env", "steps", "episodes", "agents")} | {
            "gymnasium": gymnasium,
            "answer": str(answer),
            "cwd": settings.cwd,
            "import_paths": settings.import_paths,
        }
        preload = ["rlcompare.training.sb3", "torch._dynamo"] if built_in else []
        for _ in range(1 + settings.executor["retries"]):
            worker = pool.spawn("rlcompare.training.check", job, log, preload, {})
            while worker.code is None:
                pool.wait(1.0)
            if worker.code >= 0:
                break
        if worker.code != 0 or not answer.exists():
            tail = log.read_text(errors="replace").strip()[-600:] if log.exists() else ""
            raise InputError(f"Building the env and the agents ended with status {worker.code}. {tail}")
        checked: dict[str, Any] = json.loads(answer.read_text())
    if "error" in checked:
        raise InputError(checked["error"])
    return checked
