"""What earlier releases stored opens whole, and resumes with no run trained again.

fixtures/format-N.tar.gz was written by the release that introduced format N. In it, `studies` is a root with a study of
each controller. `project` and `interrupted` are users' whole folders, with the commands that made them.
"""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import decisions, read_csv, slow, snapshot

from rlcompare.spec.encoding import FORMAT

FORMATS = range(1, FORMAT + 1)


@pytest.fixture(params=FORMATS)
def old_root(request, stored):
    return stored(request.param) / "studies"


@pytest.fixture(params=FORMATS)
def old_project(request, stored):
    return stored(request.param) / "project"


def unpack(fixture, project):
    shutil.copytree(fixture, project.folder, dirs_exist_ok=True)
    (project.folder / "store").rename(project.folder / "results")
    return [line.split() for line in (fixture / "commands.txt").read_text().splitlines()]


def assert_same_results(old, new):
    assert old.keys() <= new.keys()
    for key in ("finished", "best", "runs", "scores", "rows", "env", "controller", "seed", "cap", "collected_by"):
        assert new[key] == old[key], key
    for before, after in zip(old["pairs"], new["pairs"], strict=True):
        letters = {key: "" for key in ("groups_a", "groups_b") if "tests no pairs" in before["reason"]}
        if any(not pair["runs_a"] or not pair["runs_b"] for pair in old["pairs"]):
            # The releases gave one letter to agents that had never been compared.
            letters = {key: after[key] for key in ("groups_a", "groups_b")}
            assert after["runs_a"] or not set(after["groups_a"].split()) & set(after["groups_b"].split())
        assert after == pytest.approx(before | letters)


def test_studies_are_replayed_to_the_same_results(cli, old_root, monkeypatch):
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: {})
    for folder in (path.parent for path in shutil.copytree(old_root, Path("moved")).glob("*/design.json")):
        before = decisions(folder)
        (folder / "decisions.json").unlink()
        cli("report", folder)
        assert_same_results(before, decisions(folder))
        assert len(decisions(folder)["warnings"]) == len(before["warnings"])


def test_analyses_open_whole(cli, old_root, monkeypatch):
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: {})
    before = decisions(shutil.copytree(old_root / "suite", Path("suite")))
    cli("report", "suite")
    assert decisions("suite")["pairs"] == before["pairs"] and Path("suite/report.html").exists()


def test_status_changes_nothing_and_report_only_the_tables(cli, project, old_project, monkeypatch):
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: {})
    unpack(old_project, project)
    root = project.folder / "results"
    state = snapshot(root / "runs") | snapshot(root / "tested")
    for folder in (path.parent for path in root.glob("*/design.json")):
        files, before, columns = snapshot(folder), decisions(folder), list(read_csv(folder / "scores.csv")[0])
        assert ("is halted" in cli("status", folder)) == ("halted" in folder.name) and snapshot(folder) == files
        cli("report", folder)
        assert_same_results(before, decisions(folder))
        assert list(read_csv(folder / "scores.csv")[0])[: len(columns)] == columns
    assert snapshot(root / "runs") | snapshot(root / "tested") == state


@pytest.mark.parametrize("number", [slow(0), 1, 2, slow(3), 4, slow(5)])
def test_a_study_resumes_without_training_a_stored_run(project, old_project, number):
    command, root = unpack(old_project, project)[number], project.folder / "results"
    stored = {path: path.read_bytes() for path in root.glob("runs/*/*/*/score.json")}
    before = {path.parent: decisions(path.parent) for path in root.glob("*/design.json")}
    project.mend()
    out = project.folder / project.call("--config-dir", ".", *command).split("Folder: ")[1].splitlines()[0]
    after = {path: path.read_bytes() for path in root.glob("runs/*/*/*/score.json")}
    assert stored.items() <= after.items() and decisions(out)["finished"]
    if before[out]["finished"]:
        assert after == stored
        assert_same_results(before[out], decisions(out))
    else:
        trained = set((project.folder / "trained.log").read_text().split())
        assert not trained & {str(json.loads(record)["seed"]) for record in stored.values()}


def test_an_edit_is_noticed_in_a_stored_study(project, old_project):
    command = unpack(old_project, project)[0]
    with (project.folder / "mine.py").open("a") as source:
        source.write("# edited\n")
    assert "keep_runs=true" in project.call("--config-dir", ".", *command, status=2)


def test_the_exports_keep_their_direction(cli, project, old_project):
    unpack(old_project, project)
    cli("analyze", project.folder / "results" / "lower", "out=out", "report=false")
    assert decisions()["best"] == "bad"


def test_a_lone_export_of_format_1_warns_that_it_has_no_direction(cli, stored):
    shutil.copy(stored(1) / "project" / "store" / "lower" / "scores.csv", "mailed.csv")
    assert "does not say which way is better" in cli("analyze", "mailed.csv", "report=false")


def test_a_folder_of_format_1_keeps_the_users_files(cli, project, stored):
    unpack(stored(1) / "project", project)
    folder = project.folder / "results" / "lower"
    (folder / "figures" / "scores.pdf").write_text("my figure")
    assert "scores.pdf" in cli("report", folder, status=2)
    (folder / "figures" / "scores.pdf").rename(folder / "figures" / "mine.pdf")
    cli("report", folder)
    assert (folder / "figures" / "mine.pdf").read_text() == "my figure"


def test_an_edit_to_a_table_of_format_1_is_not_lost(cli, project, stored):
    unpack(stored(1) / "project", project)
    folder = project.folder / "results" / "lower"
    edited = (folder / "decisions.md").read_text() + "My note.\n"
    (folder / "decisions.md").write_text(edited)
    cli("report", folder)
    assert (folder / "earlier-tables" / "decisions.md").read_text() == edited


@pytest.mark.parametrize("writes", [0, 3, 6, 7, 8, 9, 10, 11])
def test_a_kill_between_any_two_files_of_the_upgrade_loses_nothing(cli, project, monkeypatch, writes, stored):
    monkeypatch.setattr("rlcompare.report.page.study_page", lambda *_: {})
    unpack(stored(1) / "project", project)
    folder, replace, done = project.folder / "results" / "stand_in", os.replace, []
    before = decisions(folder)

    def dying(source, target):
        if len(done) == writes:
            raise KeyboardInterrupt
        done.append(replace(source, target))

    with monkeypatch.context() as patch:
        patch.setattr("os.replace", dying)
        cli("report", folder, status=130)
    cli("report", folder)
    assert_same_results(before, decisions(folder))


def test_a_read_only_root_stays_readable(cli, project, stored):
    unpack(stored(1) / "project", project)
    root = project.folder / "results"
    if os.geteuid() or subprocess.run(["mount", "--bind", "-o", "ro", root, root]).returncode:
        pytest.skip("only root can mount a folder read-only")
    try:
        assert "bad is most likely better than good" in cli("status", root / "lower")
        assert "out=FOLDER" in cli("report", root / "lower", status=2)
        cli("report", root / "lower", "out=out")
        assert decisions()["best"] == "bad"
    finally:
        subprocess.run(["umount", "--lazy", root], check=True)


def resume(project, command):
    """Run a stored study to its end, see that no stored run was trained again, and return what it printed."""
    stored = {path: path.read_bytes() for path in project.folder.glob("results/runs/*/*/*/score.json")}
    attempts = {path: list(path.parent.glob("attempt-*")) for path in stored}
    output = project.call("--config-dir", ".", *command)
    assert stored == {path: path.read_bytes() for path in stored}
    assert attempts == {path: list(path.parent.glob("attempt-*")) for path in stored}
    assert "must be trained again" not in output and "which will not be trained again" in output
    assert decisions(project.folder / command[0].removeprefix("out="))["finished"]
    return output


@pytest.mark.parametrize(("version", "number"), [slow(2, 0), (2, 1), slow(2, 2), slow(3, 0), slow(3, 1), slow(3, 2)])
def test_an_interrupted_run_goes_on_from_its_snapshot(project, stored, version, number):
    resume(project, unpack(stored(version) / "interrupted", project)[number])
    logs = [path.read_text() for path in project.folder.glob("results/runs/*/*/*/attempt-2/log.txt")]
    assert len(logs) == 1 and "Going on from the snapshot at step 1" in logs[0]


@pytest.mark.parametrize("number", [slow(3), 5])
def test_a_suite_and_a_command_with_episodes_resume(project, stored, number):
    resume(project, unpack(stored(2) / "interrupted", project)[number])


def test_a_study_of_an_own_env_keeps_its_evaluation_and_warns(project, stored):
    assert "up to 25 copies of the env" in resume(project, unpack(stored(2) / "interrupted", project)[4])


def test_a_new_question_about_runs_of_an_earlier_format_says_why_it_trains(project, stored):
    command = unpack(stored(2) / "project", project)[0]
    output = project.call("--config-dir", ".", *command, "out=results/other", "metric=length")
    assert "must be trained again: an earlier release stored it, and kept only its return" in output
