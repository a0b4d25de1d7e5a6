import os
from types import SimpleNamespace

import pytest
from helpers import TWO_RUNS

from rlcompare import Run
from rlcompare.agents.gpus import find_gpus
from rlcompare.agents.sb3 import checking
from rlcompare.executors.memory import Memory, usable_megabytes
from rlcompare.executors.resources import Slots, least_busy, usable_cores, visible_gpus
from rlcompare.spec.env import Env


def test_affinity_cgroups_and_slurm_each_limit_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))
    monkeypatch.delenv("SLURM_CPUS_ON_NODE", raising=False)
    membership = tmp_path / "membership"
    membership.write_text("0::/jobs/mine\n")
    (tmp_path / "jobs" / "mine").mkdir(parents=True)
    (tmp_path / "jobs" / "mine" / "cpu.max").write_text("max 100000\n")
    assert usable_cores(tmp_path, membership) == 16
    (tmp_path / "jobs" / "cpu.max").write_text("650000 100000\n")
    assert usable_cores(tmp_path, membership) == 6
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert usable_cores(tmp_path, membership) == 3


def test_runs_spread_over_the_visible_gpus(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,5")
    in_use = []
    for slot in range(4):
        in_use.append(least_busy(visible_gpus(8), in_use, slot))
    assert in_use == ["2", "5", "2", "5"]
    assert least_busy(["2", "5"], ["2"], 0) == "5" and least_busy([], [], 0) is None
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    assert visible_gpus(2) == ["0", "1"]


def test_studies_under_one_root_share_its_slots(tmp_path):
    first, second = Slots(tmp_path, 1), Slots(tmp_path, 1)
    _, lock = first.take()
    assert second.take() is None and not first.anyone_hungry()
    second.set_hungry(True)
    assert first.anyone_hungry()
    lock.close()
    assert second.take()


def test_the_last_study_to_end_removes_the_locks(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    first, second = Slots(tmp_path, 2), Slots(tmp_path, 2)
    locks = [first.take()[1], second.take()[1]]
    locks[0].close()
    first.close()
    with second.take()[1]:
        assert second.take() is None
    locks[1].close()
    second.close()
    assert not list(tmp_path.iterdir())


def test_commands_are_spread_over_the_gpus_and_not_too_many_run_on_one(project):
    (tool := project.folder / "bin" / "nvidia-smi").parent.mkdir()
    tool.write_text("#!/bin/sh\necho 'GPU 0: Mock'; echo 'GPU 1: Mock'\n")
    tool.chmod(0o755)
    project.environ["PATH"] = f"{tool.parent}:{project.environ['PATH']}"
    project.environ.pop("CUDA_VISIBLE_DEVICES", None)
    for name in ("good", "bad"):
        project.add_agent(name, command=["sh", "-c", "sleep 1; echo $CUDA_VISIBLE_DEVICES", "{seed}"])
    many_cores = "import os; os.sched_getaffinity = lambda _: range(64); from rlcompare.cli.main import main; main()"
    output = project.call(*project.study("controller=fixed", "controller.group_size=4"), program=("-c", many_cores))
    assert "8 at a time" in output
    assert sorted(float(row[3]) for row in project.outcome()[1]) == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("listed", "usable"), [("0,-1,1", ["0"]), ("1, GPU-8a,x,2", ["1", "GPU-8a"]), ("1,1", []), ("", [])]
)
def test_the_visible_gpus_end_at_the_first_invalid_entry(monkeypatch, listed, usable):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", listed)
    assert visible_gpus(4) == usable


PARTITIONED = """GPU 0: A100 (UUID: GPU-aa)
  MIG 3g.20gb     Device  0: (UUID: MIG-11)
  MIG 3g.20gb     Device  1: (UUID: MIG-22)
GPU 1: A100 (UUID: GPU-bb)
"""


def test_each_instance_of_a_partitioned_gpu_is_a_device(monkeypatch):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr("subprocess.run", lambda *_, **__: SimpleNamespace(stdout=PARTITIONED))
    assert visible_gpus(*find_gpus()) == ["MIG-11", "MIG-22", "GPU-bb"]


def test_a_torch_without_cuda_uses_no_gpu_and_a_buffer_counts_as_far_as_it_fills(tmp_path):
    assert not checking.may_use_a_gpu({"sb3": "SAC"}) and checking.may_use_a_gpu({"sb3": "SAC", "device": "cuda"})
    full, tenth = (
        checking.megabytes(Run(0, Env("Humanoid-v5", {}, []), steps, tmp_path), {"sb3": "SAC"}) - checking.RUN_MEGABYTES
        for steps in (2_000_000, 100_000)
    )
    row = 2 * 348 * 8 + 17 * 4 + 3 * 4  # Two observations, an action, the reward and two flags.
    assert full == pytest.approx(row * 1e6 / 2**20, abs=1) and tenth == pytest.approx(full / 10, abs=1)


def test_runs_must_fit_into_the_memory(tmp_path):
    (tmp_path / "membership").write_text("0::/job\n")
    (tmp_path / "job").mkdir()
    (tmp_path / "job" / "memory.max").write_text(str(100 * 2**20))
    memory = Memory(usable_megabytes(tmp_path, tmp_path / "membership"), {"large": 60, "small": 20, "huge": 500})
    assert memory.most_runs() == 5 and memory.has_room("huge", [])
    assert memory.has_room("small", ["large", "small"]) and not memory.has_room("large", ["large"])


def test_the_default_workers_allow_for_what_runs_are_seen_to_use(study, project, monkeypatch):
    monkeypatch.setattr("rlcompare.executors.local.usable_megabytes", lambda: 1)
    study("agents.good.seconds=1.5", "agents.bad.seconds=1.5", controller=TWO_RUNS)
    starts = [at for *_, at in project.started()]
    assert starts[3] - starts[2] > 1.4
