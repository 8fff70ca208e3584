"""When an exact method's assumptions were only nearly met."""


def liberties(
    selector: str, lam_rule: str, sigma_source: str, needs_sigma: bool = True
) -> list[str]:
    """A note, if lam or sigma came from y."""
    taken = []
    estimated = sigma_source != "given"
    if lam_rule in ("cv1se", "cvmin", "information criterion") or (
        lam_rule == "theory" and selector != "sqrt_lasso" and estimated
    ):
        taken.append("lam was chosen with y and is treated as fixed")
    if needs_sigma and estimated:
        taken.append("sigma was estimated and is treated as known")
    return [f"{', and '.join(taken)}, so the coverage is approximate."] * bool(taken)
