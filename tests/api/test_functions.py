"""Agents that are functions of a notebook or a script."""

import functools
import importlib
import itertools
import linecache
import pickle
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import TWO_RUNS
from jupyter_client.manager import start_new_kernel
from omegaconf import OmegaConf

from rlcompare import InputError
from rlcompare.api.copying import pickled
from rlcompare.api.describing import Description
from rlcompare.api.functions import Functions

CELLS = itertools.count()
NOTEBOOK = """
import dataclasses, enum, functools, math
import numpy as np

RATE, NAMES, TABLE, UNUSED = 0.1, {"a", "b", "c"}, np.zeros(5000), 1

class Kind(enum.Enum):
    PLAIN = 1

@dataclasses.dataclass
class Config:
    width: int = 64

    def doubled(self):
        return 2 * self.width

config = Config(width=32)

@functools.lru_cache
def helper(depth):
    return RATE if depth == 0 else helper(depth - 1)

def make(bonus):
    def train(run, scale=1):
        inner = lambda: [len(NAMES) for _ in TABLE]
        return scale * helper(2) + bonus + config.doubled() + math.pi + Kind.PLAIN.value + inner()[0]
    return train

train = make(5)
"""


def defined(cell):
    """Run a cell as IPython does, which keeps its source in linecache."""
    name, namespace = f"<cell-{next(CELLS)}>", {"__name__": "__main__"}
    linecache.cache[name] = len(cell), None, cell.splitlines(keepends=True), name
    exec(compile(cell, name, "exec"), namespace)
    return namespace["train"]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.1", "0.2"),
        ('"c"', '"d"'),
        ("config = ", "TABLE[2500] = 1e-12\nconfig = "),
        ("PLAIN = 1", "PLAIN = 2"),
        ("2 * self", "3 * self"),
        ("width=32", "width=33"),
        ("depth - 1", "depth - 2"),
        ("scale=1", "scale=2"),
        ("make(5)", "make(6)"),
        ("import numpy", "import cmath as math\nimport numpy"),
    ],
)
def test_an_edit_to_anything_that_it_reads_changes_its_description(old, new):
    assert Description(defined(NOTEBOOK.replace(old, new))).text != Description(defined(NOTEBOOK)).text


def test_nothing_else_changes_it():
    moved = defined("\n\n" + NOTEBOOK.replace("5000), 1", "5000), 2"))
    moved(None)
    assert Description(moved).text == Description(defined(NOTEBOOK)).text


def test_it_is_the_same_in_another_process(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(NOTEBOOK + "from rlcompare.api.describing import *\nprint(Description(train).text, end='')")
    runs = [
        subprocess.run([sys.executable, script], env={"PYTHONHASHSEED": seed}, capture_output=True) for seed in "12"
    ]
    assert runs[0].stdout == runs[1].stdout and b"RATE = 0.1" in runs[0].stdout


def test_two_lambdas_on_one_line_and_a_networks_weights_are_told_apart():
    both = "train = [lambda run: run.seed + 1, lambda run: run.seed - 1]"
    assert len({Description(each).text for each in defined(both)}) == 2
    network = "import torch\ntorch.manual_seed(0)\nnet = torch.nn.Linear(2, 2)\ntrain = lambda run: net"
    texts = [Description(defined(cell)).text for cell in (network, network, network.replace("(0)", "(1)"))]
    assert texts[0] == texts[1] != texts[2]


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ("def train(run):\n    return globals()['RATE']", "uses globals"),
        ("def train(run):\n    return eval('RATE')", "uses eval"),
        ("def train(run):\n    import __main__\n    return __main__.RATE", "uses __main__"),
        (
            "import threading\nlock = threading.Lock()\ndef train(run):\n    return lock",
            "reads lock, which cannot be sent",
        ),
        ("numbers = (n for n in [1])\ndef train(run):\n    return next(numbers)", "cannot be sent"),
        (
            "import numpy\nrng = numpy.random.default_rng(0)\ntrain = lambda run: rng.normal()",
            "reads rng, .* generator",
        ),
        (
            "import gymnasium\nbox = gymnasium.spaces.Discrete(2, seed=0)\ntrain = lambda run: box",
            "reads box, .* generator",
        ),
        ("exec('def train(run): return 1')", "has not kept the source of train"),
    ],
)
def test_a_function_whose_identity_is_unknown_is_refused(cell, words):
    with pytest.raises(InputError, match=f"The agent mine cannot be used as it is: .*{words}"):
        Functions().settings_of("mine", defined(cell), {})


OWN_MODULE = """
import enum, typing

WIDTH = 1
CACHE = {}

class Settings:
    depth = 2

class Kind(enum.IntEnum):
    PLAIN = 1

class Point(typing.NamedTuple):
    x: int = 0

def train(run, bonus=0):
    return WIDTH + bonus
"""


def test_a_function_of_a_module_is_the_agent_that_its_path_names(study, monkeypatch):
    Path("own_module.py").write_text(OWN_MODULE)
    module = importlib.import_module("own_module")
    monkeypatch.delitem(sys.modules, "own_module")
    monkeypatch.setitem(sys.modules, "own_module", module)
    module.CACHE["a cache"] = 1
    with_bonus = functools.partial(module.train, bonus=2)
    assert Functions().settings_of("a", with_bonus, {}) == {"_target_": "own_module.train", "bonus": 2}
    imports_it = defined("def train(run):\n    from own_module import WIDTH\n    return WIDTH")
    for owner, name in [(module, "WIDTH"), (module.Settings, "depth")]:
        for function in (module.train, imports_it):
            with monkeypatch.context() as patch, pytest.raises(InputError, match=f"{name} is 5 here, but . in"):
                patch.setattr(owner, name, 5)
                study(agents={"a": function, "good": {}})


def test_each_run_draws_from_its_own_seed_whatever_was_imported(study):
    cell = "from random import gauss, random\nfrom numpy.random import normal\n"
    drawer = defined(cell + "def train(run):\n    return gauss(0, 1) + random() + normal()")
    before = Description(drawer).text
    for row in study(agents={"a": drawer, "b": drawer}, controller=TWO_RUNS).scores().itertuples():
        random.seed(row.seed)
        np.random.seed(row.seed)
        assert row.score == drawer(None)
    assert Description(drawer).text == before


def test_a_config_counts_by_its_resolved_values():
    def reading(text):
        config = OmegaConf.create(text).part
        return lambda run: config.rate

    texts = ["{x: 1, part: {rate: '${x}'}}", "{part: {rate: 1}, y: 2}", "{x: 2, part: {rate: '${x}'}}"]
    first, same, other = (Description(reading(text)).text for text in texts)
    assert first == same != other and pickle.loads(pickled(reading(texts[2]), []))(None) == 2


def test_an_env_that_only_the_caller_has_is_refused(study):
    import toys  # noqa: F401

    with pytest.raises(InputError, match='env="mine:Counting-v0"'):
        study(env="Counting-v0")


def test_closures_partials_and_objects_reach_the_workers_whole(study):
    def make(value):
        return lambda run: value

    class Agent:
        @functools.cached_property
        def four(self):
            return 4

        def __call__(self, run, more, text):
            return self.four * (more == {100: (1, 2)} and text == "${x}")

    agents = {
        "a": defined(NOTEBOOK),
        "b": make(2),
        "c": functools.partial(lambda run, pair: len({pair}) + 2, pair=(1, 2)),
    }
    agents["d"] = {"_target_": Agent(), "more": {100: (1, 2)}, "text": "${x}", "version": 2}
    scores = study(agents=agents, controller={"name": "fixed", "group_size": 3, "alpha": 0.9}).result.scores
    assert scores == {"a": [agents["a"](None)] * 3, "b": [2] * 3, "c": [3] * 3, "d": [4] * 3}


DEFINE = """
import functools, random, rlcompare

LEAD = 10

def train(run, weight=1):
    print(run.seed, file=open("trained.log", "a"))
    run.report(run.steps, LEAD)
    return random.Random(run.seed).gauss(weight * LEAD, 1)

def compare(*overrides):
    agents = {"mine": train, "idle": functools.partial(train, weight=0)}
    test = {"name": "fixed", "group_size": 2, "alpha": 0.4}
    return rlcompare.run(*overrides, agents=agents, env="CartPole-v1", controller=test, report=False)
"""


def test_in_a_real_kernel(tmp_path):
    def cell(code):
        messages = []
        client.execute_interactive(code, output_hook=lambda message: messages.append(message["content"]), timeout=120)
        return str([content for content in messages if "code" not in content])

    manager, client = start_new_kernel(cwd=tmp_path)
    try:
        cell(DEFINE)
        output = cell("study = compare()\nstudy.decisions()")
        assert "mine run 0: " in output and "<td>better</td>" in output and "[?25l" not in output
        assert "image/png" in cell("study.figure('scores')")
        trained = (tmp_path / "trained.log").read_text()
        cell("\n\n" + DEFINE)
        assert "Stored: 4 runs" in cell("compare()")
        for edit in ("LEAD = 20", DEFINE.replace("LEAD, 1)", "LEAD, 2)")):
            output = cell(f"{edit}\ncompare()")
            assert (
                "InputError" in output and "The source of mine and idle" in output and "a value that it reads" in output
            )
        assert "Stored: 4 runs" in cell("compare('keep_runs=true')")
        assert (tmp_path / "trained.log").read_text() == trained
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
