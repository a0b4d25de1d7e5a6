"""A methods paragraph, with the works that it cites."""

from collections.abc import Sequence

from rlcompare.evidence.findings import Finding
from rlcompare.report.numbers import count, listed
from rlcompare.report.searching import protocol
from rlcompare.report.sentences import about_score, on_env

WORKS = {
    "Agarwal et al., 2021": "Agarwal, Schwarzer, Castro, Courville and Bellemare (2021). Deep reinforcement learning "
    "at the edge of the statistical precipice. NeurIPS.",
    "Akiba et al., 2019": "Akiba, Sano, Yanase, Ohta and Koyama (2019). Optuna: a next-generation hyperparameter "
    "optimization framework. KDD.",
    "Benjamini and Hochberg, 1995": "Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of "
    "the Royal Statistical Society B 57(1).",
    "Billaud-Friess et al., 2022": "Billaud-Friess, Macherey, Nouy and Prieur (2022). A PAC algorithm in relative "
    "precision for bandit problem with costly sampling. Mathematical Methods of Operations Research 96.",
    "Holm, 1979": "Holm (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6(2).",
    "Lai, 1976": "Lai (1976). On confidence sequences. The Annals of Statistics 4(2).",
    "Mathieu et al., 2024": "Mathieu, Della Vecchia, Shilova, Centa, Kohler, Maillard and Preux (2024). AdaStop: "
    "adaptive statistical testing for sound comparisons of deep RL agents. Transactions on Machine Learning Research.",
    "Raffin et al., 2021": "Raffin, Hill, Gleave, Kanervisto, Ernestus and Dormann (2021). Stable-Baselines3: reliable "
    "reinforcement learning implementations. Journal of Machine Learning Research 22(268).",
    "Russo, 2020": "Russo (2020). Simple Bayesian algorithms for best-arm identification. Operations Research 68(6).",
    "Shaffer, 1986": "Shaffer (1986). Modified sequentially rejective multiple test procedures. Journal of the "
    "American Statistical Association 81(395).",
    "Si et al., 2022": "Si, Blanchet, Johari and Zheng (2022). A/B tests under a safety budget: a "
    "simulation-optimization point of view. INFORMS Annual Meeting.",
    "Waudby-Smith and Ramdas, 2024": "Waudby-Smith and Ramdas (2024). Estimating means of bounded random variables by "
    "betting. Journal of the Royal Statistical Society B 86(1).",
    "Zhang et al., 2019": "Zhang, Zou and Tse (2019). Adaptive Monte Carlo multiple testing via multi-armed "
    "bandits. ICML.",
}


def _sentences(finding: Finding, place: str) -> list[str]:
    design, statement = finding.evidence.design, finding.statement
    built_in = [name for name, agent in design.envs[0].agents.items() if "sb3" in agent.config] if design else []
    return [
        f"We compared {listed(sorted(finding.result.scores))}{place} using rlcompare, with {statement.design}.",
        statement.method,
        *([f"We trained {listed(built_in)} with Stable-Baselines3 (Raffin et al., 2021)."] if built_in else []),
        protocol(tuning) if (tuning := finding.evidence.tuning) else "",
        about_score(finding),
    ]


def of_study(finding: Finding) -> str:
    runs = listed([f"{runs} of {agent}" for agent, runs in finding.result.runs.items()])
    sentences = _sentences(finding, on_env(finding))
    return " ".join(
        [*filter(None, sentences), f"The {finding.words('runs')} used were {runs}.", finding.result.guarantee]
    )


def of_overview(findings: Sequence[Finding]) -> str:
    sentences = dict.fromkeys(sentence for finding in findings for sentence in _sentences(finding, ""))
    closing = f"Aggregates over the {count(len(findings), 'env')} follow Agarwal et al., 2021, and are descriptive."
    return " ".join([*filter(None, sentences), closing])


def references(text: str) -> list[str]:
    return [work for citation, work in WORKS.items() if citation in text]
