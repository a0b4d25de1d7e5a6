"""The store under the behaviour that NFS documents, which is mocked here, and among machines that share it."""

import errno
import json
import os
import socket
import time
from pathlib import Path

import pytest

from rlcompare.spec.encoding import read
from rlcompare.store import claims, files
from rlcompare.store.runs import StoredRun


def loses_its_answer(monkeypatch, name, number):
    """The server does it, and the repeated request fails: BUGS in rename(2), NOTES in link(2)."""
    real = getattr(os, name)

    def call(source, target):
        real(source, target)
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(os, name, call)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "_clocks", {})
    return StoredRun(tmp_path, 0)


def claimed_elsewhere(run, machine="elsewhere"):
    attempt = run.claim(run.state(2), "study")
    attempt.heartbeat.write_text(json.dumps({"format": 2, "machine": machine, "pid": 2**22 + 1}))
    return attempt


@pytest.mark.parametrize("number", [errno.ENOENT, errno.EEXIST, errno.ENOTEMPTY])
def test_a_claim_whose_rename_only_seems_to_fail_is_won(run, monkeypatch, number):
    loses_its_answer(monkeypatch, "rename", number)
    waiting = run.state(2)
    assert run.claim(waiting, "first").folder.name == "attempt-1"
    assert run.claim(waiting, "first") is None


def test_a_write_whose_rename_only_seems_to_fail_succeeds(tmp_path, monkeypatch):
    (tmp_path / "table").write_text("old")
    loses_its_answer(monkeypatch, "replace", errno.ENOENT)
    files.write(tmp_path / "table", "new")
    assert (tmp_path / "table").read_text() == "new" and os.listdir(tmp_path) == ["table"]


def test_a_rename_that_does_fail_is_an_error(tmp_path, monkeypatch):
    def refuse(source, target):
        raise OSError(errno.EIO, "refused")

    (tmp_path / "table").write_text("old")
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(OSError, match="refused"):
        files.write(tmp_path / "table", "new")


def test_a_link_that_only_seems_to_fail_counts_as_the_first(tmp_path, monkeypatch):
    loses_its_answer(monkeypatch, "link", errno.EEXIST)
    assert files.create(tmp_path / "score.json", {"score": 1})
    assert not files.create(tmp_path / "score.json", {"score": 2})
    assert read(tmp_path / "score.json", dict)["score"] == 1


def test_a_stale_lookup_does_not_get_a_record_overwritten(tmp_path, monkeypatch):
    files.create(tmp_path / "score.json", {"score": 1})
    monkeypatch.setattr(Path, "exists", lambda path: False)
    assert not files.create(tmp_path / "score.json", {"score": 2})
    assert read(tmp_path / "score.json", dict)["score"] == 1


def test_an_attempt_that_is_listed_but_cannot_be_looked_up_yet_is_not_dead(run, monkeypatch):
    monkeypatch.setattr(os, "listdir", lambda folder: ["attempt-1"])
    assert run.state(2).status == "running"


def test_another_machine_with_this_name_is_judged_by_its_heartbeat(run):
    namespace = claims._machine().split()[-1]
    claimed_elsewhere(run, f"{socket.gethostname()} another-boot {namespace}")
    assert run.state(2).status == "running"


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_this_machines_clock_has_no_say(run, monkeypatch, skew):
    attempt, real = claimed_elsewhere(run), time.time
    monkeypatch.setattr(time, "time", lambda: real() + skew)
    assert run.state(2).status == "running"
    os.utime(attempt.heartbeat, (0, real() - claims.EXPIRY_SECONDS - 1))
    assert run.state(2).status == "waiting"
