"""Have a worker check a design before any training, since the driver itself never imports torch."""

import tempfile
from pathlib import Path

from msgspec.structs import replace

from rlcompare.errors import InputError
from rlcompare.evidence.design import Design
from rlcompare.evidence.encoding import read
from rlcompare.executors.pool import Pool
from rlcompare.study.settings import Settings, Slurm
from rlcompare.training.check import Answer, Question


def preflight(
    pool: Pool, design: Design, settings: Settings, *, gymnasium: bool, demo: dict[str, int]
) -> tuple[Design, Settings]:
    """The design with its env's id and its agents written out in full, and the settings with what the worker found."""
    built_in = any(agent.is_built_in for agent in design.agents.values())
    settings = replace(settings, preload=["rlcompare.training.sb3", "torch._dynamo"] if built_in else [])
    executor = settings.executor
    given_a_gpu = list(filter(executor.asks_for_a_gpu, design.agents)) if isinstance(executor, Slurm) else None
    with tempfile.TemporaryDirectory(prefix="rlcompare-") as folder:
        answer_file, log = Path(folder, "answer.json"), Path(folder, "log.txt")
        question = Question(design, gymnasium, answer_file, demo, executor.snapshot_min is not None, given_a_gpu)
        for _ in range(1 + settings.executor.retries):
            worker = pool.spawn("rlcompare.training.check", question, log, settings, {})
            while worker.code is None:
                pool.wait(1.0)
            if worker.code >= 0:
                break
        answer = read(question.answer_file, Answer)
        if worker.code != 0 or answer is None:
            tail = log.read_text(errors="replace").strip()[-600:] if log.exists() else ""
            raise InputError(f"Building the env and the agents ended with status {worker.code}. {tail}")
    if answer.error:
        raise InputError(answer.error)
    settings = replace(settings, sources=answer.sources, search=answer.search, preload=answer.preload, gpus=answer.gpus)
    settings = replace(settings, engines={"": answer.engines}, restarts={"": answer.restarts})
    return replace(design, env=replace(design.env, id=answer.env_id), agents=answer.agents), settings
