"""A record of every extension that was begun of a study. Each spends its alpha, even if it is then abandoned."""

from pathlib import Path

from msgspec import Struct

from rlcompare.evidence.caveats import Caveat, Kind
from rlcompare.spec.design import Design
from rlcompare.spec.encoding import encode, read_if_sound
from rlcompare.store.files import write


class Begun(Struct, frozen=True):
    """A file of ROOT/extensions/FIRST, named by the extension's key. FIRST is the key of the first study."""

    name: str
    alpha: float


def note_begun(design: Design, root: Path, name: str) -> None:
    if design.extends is not None:
        path = root / "extensions" / design.extends.first / f"{design.key()}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        write(path, encode(Begun(name, design.controller.options["alpha"])))


def caveats(design: Design, root: Path) -> list[Caveat]:
    """Add up the error rates of the first study and of every extension of it, and return the total as a caveat.

    A damaged entry is assumed to have this extension's alpha.
    """
    if design.extends is None:
        return []
    own = Begun("", design.controller.options["alpha"])
    paths = (root / "extensions" / design.extends.first).glob("*.json")
    begun = {path.stem: read_if_sound(path, Begun) or own for path in paths} | {design.key(): own}
    total = design.extends.first_alpha + sum(each.alpha for each in begun.values())
    return [Caveat(Kind.EXTENSION, figures={"studies": 1 + len(begun), "total": min(1.0, round(total, 12))})]
