import json
import os
import time

import pytest

from rlcompare import InputError
from rlcompare.spec.design import Agent, Design, Recipe
from rlcompare.spec.encoding import digest, read
from rlcompare.spec.env import Env
from rlcompare.store import claims
from rlcompare.store.files import create, slug
from rlcompare.store.runs import StoredRun


def test_only_one_of_two_claims_wins(tmp_path):
    run = StoredRun(tmp_path, 0)
    seen_by_both = run.state(2)
    assert run.claim(seen_by_both, "first") and run.claim(seen_by_both, "second") is None
    assert run.state(2).status == "running" and os.listdir(tmp_path) == ["attempt-1"]


def test_a_claim_from_another_machine_expires_with_its_heartbeat(tmp_path):
    run = StoredRun(tmp_path, 0)
    attempt = run.claim(run.state(2), "study")
    attempt.heartbeat.write_text(json.dumps({"format": 1, "machine": "elsewhere", "pid": 1}))
    assert run.state(2).status == "running"
    os.utime(attempt.heartbeat, (0, time.time() - claims.EXPIRY_SECONDS - 1))
    assert run.claim(run.state(2), "study").folder.name == "attempt-2"


def test_the_first_score_stands(tmp_path):
    assert create(tmp_path / "score.json", {"score": 1}) and not create(tmp_path / "score.json", {"score": 2})
    assert read(tmp_path / "score.json", dict)["score"] == 1


@pytest.mark.parametrize(
    ("text", "words"), [('{"format": 99}', "Upgrade"), ('{"for', "damaged"), ("[]", "not written")]
)
def test_foreign_files_are_refused(tmp_path, text, words):
    (tmp_path / "design.json").write_text(text)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "design.json", Design)


def test_seeds_are_far_apart_and_differ_by_everything_that_they_should():
    seeds = sorted(
        Recipe(Env(env, {}, []), 1, seed, agent, Agent({})).run_seed(index, role)
        for env in ("A-v0", "A-v1")
        for seed in (0, 1)
        for agent in ("a", "b")
        for index in range(10)
        for role in ("training", "evaluation")
    )
    assert min(b - a for a, b in zip(seeds, seeds[1:], strict=False)) > 64
    assert type(seeds[0]) is int and seeds[-1] < 2**31 - 1024


def test_names_stay_inside_their_folder_and_equal_settings_hash_alike():
    assert slug("../../ALE/Pong-v5") == "ALE_Pong-v5"
    assert digest({"a": 1e6, "b": [1]}) == digest({"b": [1.0], "a": 1_000_000}) != digest({"a": 1e6, "b": [2]})
