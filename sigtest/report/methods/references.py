"""The works that a methods paragraph may cite, by the words that cite them."""

from __future__ import annotations

from collections.abc import Iterable

_WORKS = {
    "Anderson and Rubin 1949": (
        "Anderson, T. W. and Rubin, H. (1949). Estimation of the parameters of a single equation "
        "in a complete system of stochastic equations. Annals of Mathematical Statistics 20(1), "
        "46-63."
    ),
    "Bell and McCaffrey 2002": (
        "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear "
        "regression with multi-stage samples. Survey Methodology 28(2), 169-181."
    ),
    "Cheng, Spector and Janson 2025": (
        "Cheng, N., Spector, A. and Janson, L. (2025). Chiseling: powerful and valid subgroup "
        "selection via interactive machine learning. arXiv:2509.19490."
    ),
    "Guo and He 2021": (
        "Guo, X. and He, X. (2021). Inference on selected subgroups in clinical trials. Journal of "
        "the American Statistical Association 116(535), 1498-1506."
    ),
    "Hall 1992": "Hall, P. (1992). The Bootstrap and Edgeworth Expansion. Springer.",
    "Lin and Wei 1989": (
        "Lin, D. Y. and Wei, L. J. (1989). The robust inference for the Cox proportional hazards "
        "model. Journal of the American Statistical Association 84(408), 1074-1078."
    ),
    "Miettinen and Nurminen 1985": (
        "Miettinen, O. and Nurminen, M. (1985). Comparative analysis of two rates. Statistics in "
        "Medicine 4(2), 213-226."
    ),
    "Romano and Wolf 2005": (
        "Romano, J. P. and Wolf, M. (2005). Exact and approximate stepdown methods for multiple "
        "hypothesis testing. Journal of the American Statistical Association 100(469), 94-108."
    ),
    "Rubin and van der Laan 2007": (
        "Rubin, D. and van der Laan, M. J. (2007). A doubly robust censoring unbiased "
        "transformation. International Journal of Biostatistics 3(1), article 4."
    ),
    "Spiess, Syrgkanis and Wang 2023": (
        "Spiess, J., Syrgkanis, V. and Wang, V. Y. (2023). Finding subgroups with significant "
        "treatment effects. arXiv:2103.07066."
    ),
    "Westfall and Young 1993": (
        "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing: Examples and "
        "Methods for p-Value Adjustment. Wiley."
    ),
    "Wu and Gagnon-Bartsch 2018": (
        "Wu, E. and Gagnon-Bartsch, J. A. (2018). The LOOP estimator: adjusting for covariates in "
        "randomized experiments. Evaluation Review 42(4), 458-488."
    ),
}


def with_references(sentences: Iterable[str], seed: int) -> str:
    """End the paragraph with the seed, and list under it the works that it cites."""
    paragraph = " ".join([*sentences, f"The random seed was {seed}."])
    return "\n\n".join([paragraph, "References", *cited_in(paragraph)])


def cited_in(text: str) -> list[str]:
    """List the works that a text cites, in alphabetical order."""

    def is_cited(citation: str) -> bool:
        authors, _, year = citation.rpartition(" ")
        return citation in text or f"{authors} ({year}" in text

    return [work for citation, work in _WORKS.items() if is_cited(citation)]
