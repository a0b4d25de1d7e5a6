"""The works that reports cite. A text cites one by containing its key in `WORKS`."""

from dataclasses import dataclass, field

from rlcompare.report.numbers import listed


@dataclass(frozen=True)
class Work:
    """A work with its fields for BibTeX. Braces in a title keep its capitals, and each author is "Last, First"."""

    kind: str
    key: str
    authors: str
    title: str
    venue: str
    details: dict[str, str] = field(default_factory=dict)


ROYAL_B = "Journal of the Royal Statistical Society, Series B"
WORKS = {
    "Agarwal et al., 2021": Work(
        "inproceedings",
        "agarwal2021precipice",
        "Agarwal, Rishabh and Schwarzer, Max and Castro, Pablo Samuel and Courville, Aaron and Bellemare, Marc G.",
        "Deep reinforcement learning at the edge of the statistical precipice",
        "Advances in Neural Information Processing Systems",
        {"volume": "34"},
    ),
    "Akiba et al., 2019": Work(
        "inproceedings",
        "akiba2019optuna",
        "Akiba, Takuya and Sano, Shotaro and Yanase, Toshihiko and Ohta, Takeru and Koyama, Masanori",
        "Optuna: A next-generation hyperparameter optimization framework",
        "Proceedings of the 25th {ACM} {SIGKDD} International Conference on Knowledge Discovery and Data Mining",
        {"pages": "2623--2631"},
    ),
    "Benjamini and Hochberg, 1995": Work(
        "article",
        "benjamini1995controlling",
        "Benjamini, Yoav and Hochberg, Yosef",
        "Controlling the false discovery rate: A practical and powerful approach to multiple testing",
        ROYAL_B,
        {"volume": "57", "number": "1", "pages": "289--300"},
    ),
    "Billaud-Friess et al., 2022": Work(
        "article",
        "billaudfriess2022pac",
        r"Billaud-Friess, Marie and Macherey, Arthur and Nouy, Anthony and Prieur, Cl{\'e}mentine",
        "A {PAC} algorithm in relative precision for bandit problem with costly sampling",
        "Mathematical Methods of Operations Research",
        {"volume": "96"},
    ),
    "Holm, 1979": Work(
        "article",
        "holm1979simple",
        "Holm, Sture",
        "A simple sequentially rejective multiple test procedure",
        "Scandinavian Journal of Statistics",
        {"volume": "6", "number": "2", "pages": "65--70"},
    ),
    "Lai, 1976": Work(
        "article",
        "lai1976confidence",
        "Lai, Tze Leung",
        "On confidence sequences",
        "The Annals of Statistics",
        {"volume": "4", "number": "2", "pages": "265--280"},
    ),
    "Mathieu et al., 2024": Work(
        "article",
        "mathieu2024adastop",
        r"Mathieu, Timoth{\'e}e and Della Vecchia, Riccardo and Shilova, Alena and Centa, Matheus Medeiros and "
        "Kohler, Hector and Maillard, Odalric-Ambrym and Preux, Philippe",
        "{AdaStop}: Adaptive statistical testing for sound comparisons of deep {RL} agents",
        "Transactions on Machine Learning Research",
    ),
    "Raffin et al., 2021": Work(
        "article",
        "raffin2021stable",
        "Raffin, Antonin and Hill, Ashley and Gleave, Adam and Kanervisto, Anssi and Ernestus, Maximilian and "
        "Dormann, Noah",
        "{Stable-Baselines3}: Reliable reinforcement learning implementations",
        "Journal of Machine Learning Research",
        {"volume": "22", "number": "268", "pages": "1--8"},
    ),
    "Russo, 2020": Work(
        "article",
        "russo2020simple",
        "Russo, Daniel",
        "Simple {B}ayesian algorithms for best-arm identification",
        "Operations Research",
        {"volume": "68", "number": "6", "pages": "1625--1647"},
    ),
    "Shaffer, 1986": Work(
        "article",
        "shaffer1986modified",
        "Shaffer, Juliet Popper",
        "Modified sequentially rejective multiple test procedures",
        "Journal of the American Statistical Association",
        {"volume": "81", "number": "395", "pages": "826--831"},
    ),
    "Si et al., 2022": Work(
        "misc",
        "si2022safety",
        "Si, Nian and Blanchet, Jose and Johari, Ramesh and Zheng, Zeyu",
        "{A/B} tests under a safety budget: A simulation-optimization point of view",
        "Talk at the INFORMS Annual Meeting",
    ),
    "Waudby-Smith and Ramdas, 2024": Work(
        "article",
        "waudbysmith2024betting",
        "Waudby-Smith, Ian and Ramdas, Aaditya",
        "Estimating means of bounded random variables by betting",
        ROYAL_B,
        {"volume": "86", "number": "1", "pages": "1--27"},
    ),
    "Zhang et al., 2019": Work(
        "inproceedings",
        "zhang2019adaptive",
        "Zhang, Martin J. and Zou, James and Tse, David",
        "Adaptive {M}onte {C}arlo multiple testing via multi-armed bandits",
        "International Conference on Machine Learning",
    ),
}
VENUE_FIELDS = {"article": "journal", "inproceedings": "booktitle", "misc": "howpublished"}


def references(text: str) -> list[str]:
    """List the works that a text cites, each in one line of plain text."""
    lines = []
    for citation, work in WORKS.items():
        if citation in text:
            names = listed([author.partition(",")[0] for author in work.authors.split(" and ")])
            venue = f"{work.venue} {work.details.get('volume', '')}".strip()
            lines.append(f"{names} ({citation[-4:]}). {work.title}. {venue}.".replace("{", "").replace("}", ""))
    return lines


def bibliography(latex: str) -> str:
    """Write BibTeX entries for the works that some LaTeX cites."""
    entries = []
    for citation, work in WORKS.items():
        if f"{{{work.key}}}" in latex:
            fields = {"author": work.authors, "title": work.title, VENUE_FIELDS[work.kind]: work.venue}
            fields |= work.details | {"year": citation[-4:]}
            lines = "".join(f"  {name} = {{{value}}},\n" for name, value in fields.items())
            entries.append(f"@{work.kind}{{{work.key},\n{lines}}}\n")
    return "\n".join(entries)
