"""The only module of `report` that writes. It replaces or removes no file but rlcompare's own."""

import functools
import os
import re
import time
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rlcompare.analysis.overview import Overview
from rlcompare.errors import InputError
from rlcompare.evidence.findings import Evidence
from rlcompare.evidence.searches import Tuning
from rlcompare.report import documents, searching
from rlcompare.report.documents import Files
from rlcompare.report.ownership import LISTS, Ownership, Written
from rlcompare.report.paper import documents as paper
from rlcompare.report.paper.subject import Subject
from rlcompare.spec.design import Design
from rlcompare.spec.encoding import digest, digest_bytes, encode, read_if_sound
from rlcompare.spec.search import SearchDesign
from rlcompare.spec.style import Style
from rlcompare.store.earlier_formats import UNLISTED_TABLES
from rlcompare.store.files import slug, write

STYLE = "style.json"
MOST_PAGES = 4  # Among more envs, an env's own page is drawn on request.
SPENT_LIST_SECONDS = 3600
TABLES = ["scores.csv", *(f"decisions.{kind}" for kind in ("csv", "md", "tex", "json"))]
STUDY_TABLES = [*TABLES, "attempts.csv"]
OVERVIEW_TABLES = [*TABLES, "rliable.npz", "rliable.json"]
SWEEP_TABLES = ["studies.csv", "studies.md"]


def _page(*figures: str) -> list[str]:
    return ["report.html", *(f"figures/{name}.{kind}" for name in figures for kind in ("png", "pdf"))]


ENV_PAGE = _page("decisions", "scores", "curves", "differences", "path")
SUITE_FILES = ["envs.csv", *_page("shares")[1:]]
OVERVIEW_PAGE = _page("curves", "iqm", "improvement", "profiles")
EVERY_NAME = list(
    dict.fromkeys(
        [*STUDY_TABLES, *OVERVIEW_TABLES, *SWEEP_TABLES, *ENV_PAGE, *OVERVIEW_PAGE, *SUITE_FILES, "curves.json"]
    )
)


def _of_further_scores(folder: Path) -> list[str]:
    """List the figures in a folder that are named as those of a second or later score are, such as scores-2.pdf."""
    names = (f"figures/{path.name}" for path in folder.glob("figures/*-[0-9]*.p??"))
    return [name for name in names if re.sub(r"-\d+\.", ".", name) in EVERY_NAME]


def _of_the_paper(folder: Path) -> list[str]:
    return [f"{paper.FOLDER}/{path.name}" for path in (folder / paper.FOLDER).glob("*") if path.is_file()]


@functools.cache
def _list_name(process: int) -> str:
    return f"{uuid.uuid4().hex[:12]}.json"


def refuse_clashes(folder: Path, names: list[str]) -> dict[str, str]:
    """Refuse to replace any of these files that is not rlcompare's own. Returns the hashes of those that exist."""
    ours, foreign = Ownership(folder).sort(names)
    if foreign:
        more = f" (and {', '.join(foreign[1:])})" if foreign[1:] else ""
        raise InputError(
            f"{folder / foreign[0]}{more} would be replaced, but rlcompare did not write it, or it was edited since. "
            "Move it away, or choose another out=FOLDER."
        )
    return ours


def _keep_unlisted(folder: Path, names: list[str]) -> None:
    """Copy tables before they are replaced, where no list of hashes shows whether someone has edited them."""
    for name in names:
        if not (copy := folder / UNLISTED_TABLES / name).exists():
            copy.parent.mkdir(exist_ok=True)
            write(copy, (folder / name).read_bytes())


def _add_to_list(folder: Path, hashes: dict[str, str]) -> None:
    """List files before they are written, so that a kill leaves none unlisted. A first list adopts those present."""
    ownership, path = Ownership(folder), folder / LISTS / _list_name(os.getpid())
    lists = ownership.lists()
    listed = (name for written in lists.values() for name in written.files)
    present = ownership.sort(list(dict.fromkeys([*EVERY_NAME, *listed])))[0]
    if not lists:
        _keep_unlisted(folder, [name for name in present if name in STUDY_TABLES + SWEEP_TABLES])
    files = (read_if_sound(path, Written) or Written({})).files
    for name, content_hash in [*present.items(), *hashes.items()]:
        files[name] = list(dict.fromkeys([*files.get(name, []), content_hash]))
    path.parent.mkdir(exist_ok=True)
    write(path, encode(Written(files)))
    for other in lists.keys() - {path}:
        with suppress(OSError):
            if time.time() - other.stat().st_mtime > SPENT_LIST_SECONDS:
                other.unlink()


def put(folder: Path, files: Files) -> set[str]:
    """Write the files that differ from what is there, and return their names."""
    present = refuse_clashes(folder, list(files))
    contents = {name: text.encode() if isinstance(text, str) else text for name, text in files.items()}
    hashes = {name: digest_bytes(content) for name, content in contents.items()}
    changed = [name for name in files if present.get(name) != hashes[name]]
    if changed:
        folder.mkdir(parents=True, exist_ok=True)
        _add_to_list(folder, hashes)
    for name in changed:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write(folder / name, contents[name], durable=not name.startswith("figures/"))
    return set(changed)


def _remove_own(folder: Path, names: Sequence[str]) -> None:
    for name in Ownership(folder).sort(list(names))[0]:
        (folder / name).unlink(missing_ok=True)


def keep_a_copy(folder: Path) -> Path:
    """Copy a scores.csv that holds the last record of some runs, before it is replaced."""
    content = (folder / "scores.csv").read_bytes()
    path = folder / f"scores-before-{digest_bytes(content)[:8]}.csv"
    if not path.exists():
        write(path, content)
    return path


def env_folders(envs: Sequence[str], out: Path) -> dict[str, Path]:
    if len(envs) == 1:
        return {envs[0]: out}
    if len({slug(env).lower() for env in envs}) == len(envs):
        return {env: out / "envs" / slug(env) for env in envs}
    return {env: out / "envs" / f"{slug(env)}-{digest(env)[:6]}" for env in envs}


def check_study(design: Design, out: Path, page: bool) -> None:
    """Refuse, before any training, a folder in which a study's output would replace someone's files."""
    by_env = SUITE_FILES if design.method().envs else []
    refuse_clashes(out, [*STUDY_TABLES, "curves.json", *by_env, *(ENV_PAGE if page else [])])
    if page and design.controller.score_names:
        refuse_clashes(out, _of_further_scores(out))


def check_search(design: SearchDesign, folder: Path) -> None:
    """Refuse, before any training, a folder in which a search's output would replace someone's files."""
    if folder.is_file():
        raise InputError(f"{folder} is a file, where a folder is needed. Choose another out=FOLDER.")
    refuse_clashes(folder, ["trials.csv", "summary.json", "report.html", *searching.agents_files(design, None)])


def write_search(design: SearchDesign, tuning: Tuning, folder: Path, command: str | None) -> None:
    """Write a search's table and its winners' files. Given the `command` that ran it, draw its page too."""
    put(folder, dict(searching.documents(design, tuning)))
    if command is not None:
        from rlcompare.report import page

        put(folder, page.search_page(design, tuning, command))


def check(evidence: Sequence[Evidence], out: Path, pages: bool) -> None:
    """Refuse, before any work is done, a folder in which findings on this evidence would replace someone's files."""
    envs = [each.env for each in evidence]
    if evidence[0].parts:
        refuse_clashes(out, SUITE_FILES)
    if len(envs) > 1:
        refuse_clashes(out, OVERVIEW_TABLES + OVERVIEW_PAGE if pages else OVERVIEW_TABLES)
        if (out / "envs").is_file():
            raise InputError(f"{out / 'envs'} is a file, where a folder is needed. Choose another out=FOLDER.")
    for folder in env_folders(envs, out).values():
        refuse_clashes(folder, TABLES + ENV_PAGE if pages and len(envs) <= MOST_PAGES else TABLES)


def write_tables(overview: Overview, out: Path, *, keep_page: bool = False) -> None:
    """Write the tables, and remove any page or paper of earlier results.

    `keep_page` is for a study that redraws its own page as it goes.
    """
    folders = env_folders([finding.env for finding in overview.findings], out)
    batches = [(folders[finding.env], documents.of_finding(finding)) for finding in overview.findings]
    if len(folders) > 1:
        batches.append((out, documents.of_overview(overview, {env: path.name for env, path in folders.items()})))
    for folder, files in batches:
        refuse_clashes(folder, list(files))
    for folder, files in batches:
        has_changed = bool(put(folder, files) & {"scores.csv", "decisions.csv"})
        if has_changed:
            _remove_own(folder, _of_the_paper(folder))
        if has_changed and not keep_page:
            outdated = [*ENV_PAGE, *OVERVIEW_PAGE, "curves.json", *SUITE_FILES, "rliable.npz", "rliable.json"]
            _remove_own(folder, [name for name in [*outdated, *_of_further_scores(folder)] if name not in files])


def write_pages(overview: Overview, out: Path) -> str:
    """Write report.html and its figures. If drawing fails, return the reason and leave the tables as they are."""
    style = stored_style(out)
    folders = env_folders([finding.env for finding in overview.findings], out)
    batches, failure = [], ""
    try:
        from rlcompare.report import page

        if len(folders) > 1:
            batches.append((out, page.overview_page(overview, style)))
        if len(folders) <= MOST_PAGES:
            batches += [
                (folders[each.env], page.study_page(each, overview.agents, style)) for each in overview.findings
            ]
    except Exception as error:
        batches, failure = [(out, {})], f"{type(error).__name__}: {error}"
    for folder, files in batches:
        put(folder, files)
        outdated = [*ENV_PAGE, *OVERVIEW_PAGE, *_of_further_scores(folder)]
        _remove_own(folder, [name for name in outdated if name not in files])
    return failure


def stored_style(folder: Path) -> Style:
    return read_if_sound(folder / STYLE, Style) or Style()


def keep_style(folder: Path, given: Style) -> None:
    """Add to the style that a folder remembers, so that later commands need not repeat its keys."""
    stored = stored_style(folder)
    if stored.updated(given) != stored:
        put(folder, {STYLE: encode(stored.updated(given))})


def write_paper(overview: Overview, out: Path, *, figures: bool) -> str:
    """Write OUT/paper. A file there that someone has edited stays as it is. Returns any warning, or nothing."""
    if not any(any(finding.result.runs.values()) for finding in overview.findings):
        return ""
    if (out / paper.FOLDER).is_file():
        return f"{out / paper.FOLDER} is a file, so the paper was not written."
    subject = Subject(overview, stored_style(out), out.name)
    try:
        if figures:
            from rlcompare.report import page
        files = paper.documents(subject, page.pictures(subject) if figures else [])
    except Exception as error:
        _remove_own(out, _of_the_paper(out))
        return f"The paper could not be written ({type(error).__name__}: {error}). The tables are complete."
    edited = Ownership(out).sort(list(files))[1]
    put(out, {name: content for name, content in files.items() if name not in edited})
    _remove_own(out, [name for name in _of_the_paper(out) if name not in files])
    warnings = []
    if outdated := [name for name in edited if not name.endswith("main.tex")]:
        warnings.append(
            f"These files were edited, so they were not updated and may show earlier results: {', '.join(outdated)}. "
            "To have them written again, move them away and run rlcompare report."
        )
    if (out / STYLE).exists() and read_if_sound(out / STYLE, Style) is None:
        warnings.append(f"{STYLE} is damaged, and was ignored. Delete it, and give the style keys again.")
    return " ".join(warnings)
