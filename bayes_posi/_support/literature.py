"""Phrases for a methods paragraph, each with the works that it cites."""

from typing import NamedTuple


class Work(NamedTuple):
    """`key` is how a sentence cites it."""

    key: str
    reference: str


class Cited(NamedTuple):
    text: str
    references: tuple[str, ...] = ()


def cite(text: str, *works: Work) -> Cited:
    """The keys go in brackets, in place of "{}" or else at the end."""
    keys = f"({'; '.join(work.key for work in works)})"
    text = text.replace("{}", keys) if "{}" in text else f"{text} {keys}"
    return Cited(text, tuple(work.reference for work in works))


# Works that several modules cite. One that a single module cites can stand in that module.
BELL_MCCAFFREY_2002 = Work(
    "Bell and McCaffrey, 2002",
    "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for linear "
    "regression with multi-stage samples. Survey Methodology 28, 169-181.",
)
BELLONI_2011 = Work(
    "Belloni et al., 2011",
    "Belloni, A., Chernozhukov, V. and Wang, L. (2011). Square-root lasso: pivotal recovery of "
    "sparse signals via conic programming. Biometrika 98, 791-806.",
)
BERK_2013 = Work(
    "Berk et al., 2013",
    "Berk, R., Brown, L., Buja, A., Zhang, K. and Zhao, L. (2013). Valid post-selection "
    "inference. Annals of Statistics 41, 802-837.",
)
BUHLMANN_2013 = Work(
    "Bühlmann, 2013",
    "Bühlmann, P. (2013). Statistical significance in high-dimensional linear models. Bernoulli "
    "19, 1212-1242.",
)
CHATTERJEE_LAHIRI_2011 = Work(
    "Chatterjee and Lahiri, 2011",
    "Chatterjee, A. and Lahiri, S. N. (2011). Bootstrapping lasso estimators. Journal of the "
    "American Statistical Association 106, 608-625.",
)
DEZEURE_2017 = Work(
    "Dezeure et al., 2017",
    "Dezeure, R., Bühlmann, P. and Zhang, C.-H. (2017). High-dimensional simultaneous inference "
    "with the bootstrap. TEST 26, 685-719.",
)
EFRON_2004 = Work(
    "Efron et al., 2004",
    "Efron, B., Hastie, T., Johnstone, I. and Tibshirani, R. (2004). Least angle regression. "
    "Annals of Statistics 32, 407-499.",
)
LEE_2016 = Work(
    "Lee et al., 2016",
    "Lee, J. D., Sun, D. L., Sun, Y. and Taylor, J. E. (2016). Exact post-selection inference, "
    "with application to the lasso. Annals of Statistics 44, 907-927.",
)
LIU_2018 = Work(
    "Liu et al., 2018",
    "Liu, K., Markovic, J. and Tibshirani, R. (2018). More powerful post-selection inference, "
    "with application to the lasso. arXiv:1801.09037.",
)
MEINSHAUSEN_2009 = Work(
    "Meinshausen et al., 2009",
    "Meinshausen, N., Meier, L. and Bühlmann, P. (2009). P-values for high-dimensional "
    "regression. Journal of the American Statistical Association 104, 1671-1681.",
)
MIN_ZHOU_2024 = Work(
    "Min and Zhou, 2024",
    "Min, S. and Zhou, Q. (2024). Constructing confidence sets after lasso selection by "
    "randomized estimator augmentation. Preprint.",
)
REID_2016 = Work(
    "Reid et al., 2016",
    "Reid, S., Tibshirani, R. and Friedman, J. (2016). A study of error variance estimation in "
    "lasso regression. Statistica Sinica 26, 35-67.",
)
SUN_ZHANG_2012 = Work(
    "Sun and Zhang, 2012",
    "Sun, T. and Zhang, C.-H. (2012). Scaled sparse linear regression. Biometrika 99, 879-898.",
)
TAYLOR_TIBSHIRANI_2018 = Work(
    "Taylor and Tibshirani, 2018",
    "Taylor, J. and Tibshirani, R. (2018). Post-selection inference for l1-penalized likelihood "
    "models. Canadian Journal of Statistics 46, 41-61.",
)
TIAN_2018 = Work(
    "Tian et al., 2018",
    "Tian, X., Loftus, J. R. and Taylor, J. E. (2018). Selective inference with unknown variance "
    "via the square-root lasso. Biometrika 105, 755-768.",
)
TIAN_TAYLOR_2018 = Work(
    "Tian and Taylor, 2018",
    "Tian, X. and Taylor, J. (2018). Selective inference with a randomized response. Annals of "
    "Statistics 46, 679-710.",
)
TIBSHIRANI_1996 = Work(
    "Tibshirani, 1996",
    "Tibshirani, R. (1996). Regression shrinkage and selection via the lasso. Journal of the "
    "Royal Statistical Society B 58, 267-288.",
)
VAN_DE_GEER_2014 = Work(
    "van de Geer et al., 2014",
    "van de Geer, S., Bühlmann, P., Ritov, Y. and Dezeure, R. (2014). On asymptotically optimal "
    "confidence regions and tests for high-dimensional models. Annals of Statistics 42, "
    "1166-1202.",
)
ZHANG_ZHANG_2014 = Work(
    "Zhang and Zhang, 2014",
    "Zhang, C.-H. and Zhang, S. S. (2014). Confidence intervals for low-dimensional parameters in"
    " high-dimensional linear models. Journal of the Royal Statistical Society B 76, 217-242.",
)
ZOU_HASTIE_2005 = Work(
    "Zou and Hastie, 2005",
    "Zou, H. and Hastie, T. (2005). Regularization and variable selection via the elastic net. "
    "Journal of the Royal Statistical Society B 67, 301-320.",
)
