"""The time left, from runs on a simulated clock."""

import pytest

from rlcompare import Run, Trial
from rlcompare.analysis.replay import StoredStudy
from rlcompare.controllers.registry import Choice
from rlcompare.report.time_left import Forecast
from rlcompare.spec.design import Agent, Design, EnvDesign
from rlcompare.spec.env import Env
from rlcompare.spec.measurements import Evaluation
from rlcompare.spec.score import Score
from rlcompare.spec.settings import Local, Settings
from rlcompare.store.tasks import Attempt

STEPS, WARM_UP = 40_000, 10_000


@pytest.fixture
def study(tmp_path):
    agents, controller = {"sac": Agent({}), "td3": Agent({})}, Choice({"name": "fixed", "group_size": 6})
    design = Design([EnvDesign(Env("Hopper-v5", {}, []), STEPS, 1, Evaluation(), Score(), agents)], 0, controller)
    return StoredStudy(design, Settings(tmp_path, Local(retries=0)), tmp_path / "out")


@pytest.fixture
def train(study, monkeypatch):
    """Starts a run that takes 1,000 steps a second while it warms up and 50 after that: 610 s in all."""

    def until(trial, seconds, declared=WARM_UP):
        now = 0
        monkeypatch.setattr("rlcompare.agents.run.time.monotonic", lambda: now)
        attempt = Attempt(study.claim(trial).folder)
        run = Run(0, study.design.envs[0].env, STEPS, attempt.agents_folder, attempt.progress_file)
        while (now := now + 1) <= seconds:
            run._progress(min(1000 * now, WARM_UP + 50 * (now - 10)), declared)
        return trial

    return until


def test_a_warm_up_foretells_nothing(study, train):
    assert Forecast(study).sentence([train(Trial("sac", 0), 8)], 2) is None


def test_the_pace_is_right_as_soon_as_updates_begin(study, train):
    active = [train(Trial("sac", 0), 14), train(Trial("td3", 0), 12)]
    # Twelve runs of 610 s on two workers.
    expected = "Time left: about 61 min. A run takes about 10 min for sac and 10 min for td3."
    assert Forecast(study).sentence(active, 2) == expected


def test_a_run_that_has_just_begun_does_not_overrule_one_that_is_far_along(study, train):
    active = [train(Trial("sac", 0), 300, declared=0), train(Trial("sac", 1), 8, declared=0)]
    assert Forecast(study).sentence(active, 2).endswith("not counting td3. A run takes about 10 min for sac.")
