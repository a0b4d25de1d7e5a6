"""A methods paragraph, with the works that it cites."""

from collections.abc import Sequence

from rlcompare.report.summary import Summary
from rlcompare.report.wording import about_score, listed

WORKS = {
    "Agarwal et al., 2021": "Agarwal, Schwarzer, Castro, Courville and Bellemare (2021). Deep reinforcement learning "
    "at the edge of the statistical precipice. NeurIPS.",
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
STEP_DOWN = "Several pairs are joined by a step-down (Holm, 1979; Shaffer, 1986)."
HOW = {
    "adastop": "Each pair has its own group-sequential permutation test (Mathieu et al., 2024), and runs are added "
    f"only while a pair can still be decided. {STEP_DOWN}",
    "adastop_paper": "It is a group-sequential permutation test on the largest difference among the open pairs "
    "(Mathieu et al., 2024).",
    "fixed": STEP_DOWN,
    "pac": "Agents race until one is shown to be within the tolerance of the best (Billaud-Friess et al., 2022).",
    "safety": "Runs are allotted by top-two Thompson sampling (Russo, 2020), tuned to the allocation that is optimal "
    "under the budget (Si et al., 2022).",
    "fdr": "All envs and pairs form one family (Benjamini and Hochberg, 1995), with p-values that are enumerated or "
    "sampled adaptively (Zhang et al., 2019).",
}
BOUNDS = {
    "the betting bound": "The confidence sequences come from betting (Waudby-Smith and Ramdas, 2024).",
    "the student bound": "The confidence sequences are those for a normal mean (Lai, 1976).",
}


def _sentences(summary: Summary, place: str) -> list[str]:
    agents = summary.config.get("agents")  # A study has each agent's settings; an analysis has at most their names.
    built_in = [agent for agent in agents if "sb3" in agents[agent]] if isinstance(agents, dict) else []
    return [
        f"We compared {listed(sorted(summary.result.scores))}{place} using rlcompare, with {summary.design}.",
        HOW[summary.controller["name"]].replace(STEP_DOWN, STEP_DOWN * (len(summary.result.pairs) > 1)).strip(),
        *(sentence for words, sentence in BOUNDS.items() if words in summary.design),
        *([f"We trained {listed(built_in)} with Stable-Baselines3 (Raffin et al., 2021)."] if built_in else []),
        about_score(summary),
    ]


def of_study(summary: Summary) -> str:
    runs = listed([f"{runs} of {agent}" for agent, runs in summary.result.runs.items()])
    sentences = _sentences(summary, f" on {summary.env}" if summary.env else "")
    return " ".join([*filter(None, sentences), f"The runs used were {runs}.", summary.result.guarantee])


def of_suite(summaries: Sequence[Summary]) -> str:
    sentences = dict.fromkeys(sentence for summary in summaries for sentence in _sentences(summary, ""))
    closing = f"Aggregates over the {len(summaries)} envs follow Agarwal et al., 2021, and are descriptive."
    return " ".join([*filter(None, sentences), closing])


def references(text: str) -> list[str]:
    return [work for citation, work in WORKS.items() if citation in text]
