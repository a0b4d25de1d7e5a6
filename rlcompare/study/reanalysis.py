"""Which designs have already looked at these runs: trying one design after another inflates the error."""

from rlcompare.controllers.base import pairs_of
from rlcompare.study.files import create_json, read_json
from rlcompare.study.study import Study


def _tested(series: list[str], baseline: str | None) -> set[frozenset[str]]:
    return {frozenset(pair) for pair in pairs_of(series, baseline)}


def earlier_designs(study: Study, *, store: bool) -> list[str]:
    """The studies that tested one of this study's pairs, on the same runs, before its own first interim."""
    entry = study.settings.root / "tested" / f"{study.key}.json"
    if stored := read_json(entry):
        return list(stored["earlier"])
    series = [folder.name for folder in study.series.values()]
    baseline = study.design.controller.get("baseline")
    baseline = None if baseline is None else study.series[baseline].name
    pairs = _tested(series, baseline)
    others = filter(None, map(read_json, sorted(entry.parent.glob("*.json"))))
    earlier = [other["name"] for other in others if pairs & _tested(other["series"], other["baseline"])]
    if store and study.controller.looks:
        entry.parent.mkdir(exist_ok=True)
        create_json(entry, {"name": study.out.name, "series": series, "baseline": baseline, "earlier": earlier})
    return earlier
