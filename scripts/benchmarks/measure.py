"""Time and memory of child processes, and studies to measure."""

import csv
import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[2]
# A child's peak memory, as the kernel counts it, starts from its parent's: so it reports its own high-water mark.
PEAK = "import atexit; atexit.register(lambda: open('peak', 'w').write(open('/proc/self/status').read()))"


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str


def python(code: str, *arguments: Any, repeats: int = 1, checkout: Path = CHECKOUT) -> Cost:
    """The least wall time of the repeats, and the peak memory of the process itself."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        command = [sys.executable, "-c", f"{PEAK}\n{code}", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONPATH": str(checkout)})
        times.append(time.perf_counter() - began)
        if done.returncode:
            sys.exit(done.stdout + done.stderr)
    peak = Path("peak").read_text().partition("VmHWM:")[2].split()[0]
    return Cost(min(times), int(peak) / 1024, done.stdout)


def release(commit: str) -> Path:
    """Unpack an earlier release from the checkout's history."""
    archive = subprocess.check_output(
        ["git", "-C", CHECKOUT, "archive", commit, "rlcompare", "configs", "hydra_plugins"]
    )
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(commit, filter="data")
    return Path(commit).resolve()


def rlcompare(*arguments: Any, repeats: int = 1) -> Cost:
    return python("from rlcompare.cli.main import main; main()", *arguments, repeats=repeats)


def bare_start() -> float:
    return python("import numpy, pandas", repeats=7).seconds


def sleepers(*overrides: str, **agents: tuple[float, float]) -> Cost:
    """A study in ./out of agents that sleep for (seconds) and score around (mean)."""
    Path("agents").mkdir(exist_ok=True)
    for name, (seconds, mean) in agents.items():
        settings = f"_target_: scripts.benchmarks.sleeper.train\nseconds: {seconds}\nmean: {mean}\n"
        Path("agents", f"{name}.yaml").write_text(f"# @package agents.{name}\n{settings}")
    usual = [f"agents=[{','.join(agents)}]", "out=out", "report=false"]
    usual += [] if any(override.startswith("envs=") for override in overrides) else ["env=CartPole-v1"]
    return rlcompare("--config-dir", ".", *usual, *overrides)


def forget_study() -> None:
    for folder in ("out", "results"):
        shutil.rmtree(folder, ignore_errors=True)
    Path("starts.log").unlink(missing_ok=True)


def start_times() -> list[float]:
    """When each sleeping run began."""
    return list(map(float, Path("starts.log").read_text().split()))


def rows(path: str) -> list[dict[str, str]]:
    return list(csv.DictReader(Path(path).read_text().splitlines()))
