"""A study's own folder: its name, its frozen design, and how it was last started."""

import os
from pathlib import Path

from msgspec.structs import replace

from rlcompare.controllers.result import FreeForm
from rlcompare.errors import InputError
from rlcompare.spec import encoding
from rlcompare.spec.design import Design, design_fields
from rlcompare.spec.encoding import Damaged, encode, read
from rlcompare.spec.settings import Settings
from rlcompare.store import earlier_formats
from rlcompare.store.files import create, slug, write


def _as_design(config: FreeForm) -> FreeForm:
    return earlier_formats.design(config) if earlier_formats.is_earlier(config) else design_fields(config)


def read_design(out: Path) -> Design | None:
    return read(out / "design.json", Design, _as_design)


def design_if_sound(out: Path) -> Design | None:
    try:
        return read_design(out)
    except Damaged:
        return None


def freeze(design: Design, out: Path) -> bool:
    """Store the design. Returns False if the folder already holds one."""
    out.mkdir(parents=True, exist_ok=True)
    return not (out / "design.json").exists() and create(out / "design.json", design.as_config())


def folder_stem(design: Design) -> str:
    """Return the part of a study's default name that comes before the hash of its design."""
    names = "-".join(sorted(design.parts))
    place = f"suite_{slug(names, 60)}" if names else slug(design.envs[0].env.id)
    return f"{place}_{slug('-'.join(design.agents), 60)}_"


def save_settings(settings: Settings, out: Path) -> None:
    # The root is relative, so that a results folder can be moved or copied as a whole.
    root = Path(os.path.relpath(settings.root.resolve(), out.resolve()))
    path, content = out / "settings.json", encode(replace(settings, root=root))
    if not path.exists() or path.read_bytes() != content:
        write(path, content)


def read_settings(out: Path) -> Settings | None:
    stored = read(out / "settings.json", Settings, earlier_formats.settings)
    return None if stored is None else replace(stored, root=(out / stored.root).resolve())


def check_that_it_can_be_stored(design: Design, settings: Settings) -> None:
    """Refuse a value that could not be read back, since it would leave a study that cannot be opened."""
    for name, record in (("design", design), ("settings", settings)):
        try:
            encoding.decode(encoding.encode(record), type(record), name)
        except (InputError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"A value among this study's {name} cannot be stored: {error}") from None
