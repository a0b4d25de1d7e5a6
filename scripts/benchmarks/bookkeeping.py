"""What rlcompare itself costs around the runs."""

from pathlib import Path

from scripts.benchmarks.measure import bare_start, forget_study, python, rlcompare, sleepers, start_times
from scripts.simulation import row

APP = "import hydra\nhydra.main(config_path=None, version_base='1.3')(lambda config: None)()"


def _instant_runs(each: int) -> float:
    """The driver's peak memory, in a study that never stops early."""
    forget_study()
    design = f"controller.group_size={each // 10}", "controller.futility=0", "controller.alpha=0.002"
    cost = sleepers(*design, "executor.workers=2", a=(0, 0), b=(0, 0))
    assert len(start_times()) == 2 * each
    return cost.megabytes


def startup() -> None:
    # The import makes the fork server hold torch and SB3, as in a real study.
    Path("agents").mkdir()
    Path("heavy.py").write_text("import stable_baselines3\nfrom scripts.benchmarks.sleeper import train")
    for name in "ab":
        Path(f"agents/{name}.yaml").write_text(f"# @package agents.{name}\n_target_: heavy.train\nseconds: 0\nmean: 0")
    design = "agents=[a,b]", "env=Hopper", "controller.futility=0", "executor.workers=1", "report=false"
    rlcompare("--config-dir", ".", *design)
    starts = start_times()
    ours, theirs = (starts[-1] - starts[0]) / (len(starts) - 1), python("import stable_baselines3", repeats=3).seconds
    row("Start-up and bookkeeping per run", f"{ours:.3f} s", f"{theirs:.2f} s to import SB3", f"1/{theirs / ours:.0f}")


def status() -> None:
    _instant_runs(500)
    ours, bare = rlcompare("status", "out", repeats=7).seconds, bare_start()
    row("`status` on 1,000 runs", f"{ours:.2f} s", f"{bare:.2f} s to import NumPy and pandas", f"{ours / bare:.1f}×")


def memory() -> None:
    few, many = _instant_runs(50), _instant_runs(500)
    row("Driver memory at 1,000 runs", f"{many:.0f} MB", f"{few:.0f} MB at 100 runs", f"{many / few:.2f}×")


def plugin() -> None:
    hidden = "import hydra_plugins; hydra_plugins.__path__ = [p for p in hydra_plugins.__path__ if 'site-' in p]\n"
    turns = [[python(code + APP).seconds for code in ("", hidden)] for _ in range(15)]
    ours, without = map(min, zip(*turns, strict=True))
    row("Another Hydra app's start", f"{ours:.3f} s", f"{without:.3f} s without the plugin", f"{ours / without:.2f}×")
