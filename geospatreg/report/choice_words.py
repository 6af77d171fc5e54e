"""The reasons for the choice of model, in sentences."""

from geospatreg._render import p_phrase
from geospatreg.autocorrelation.result import Tests, rejects
from geospatreg.conclusions.choice import CLEAR_AIC, Choice, Reason
from geospatreg.models.inference.lagrange import favored


def reasons(choice: Choice, tests: Tests) -> list[str]:
    """What the `tests` of OLS say, and each step from there."""
    return [] if choice.reasons is None else [_lm_reading(tests), *map(_sentence, choice.reasons)]


def _sentence(reason: Reason) -> str:
    model, rival, test, cited = reason.model, reason.rival, reason.test, ""
    if test is not None:
        name = test.name if test.name.startswith("Wald") else test.name.lower()
        cited = f"({name} test, {p_phrase(test.p_value)})"
    rank = "the lowest" if reason.is_lowest else "a lower"
    lower = f"The {model} model has {rank} AIC, by {reason.gap:,.1f} over {rival}"
    return {
        "uneven": f"Once they allow for uneven variance, they point to the {model} model instead.",
        "only": "There is only one model to choose from.",
        "absent": f"The {model} model is not among those fitted.",
        "gains": f"{lower}, and a test agrees that it fits better {cited}."
        if test
        else f"{lower}.",
        "not needed": f"{lower}, but a test finds no need for what it adds {cited}.",
        "simpler": f"The simpler {model} model does as well as {rival} {cited}.",
        "standing": _standing(model, rival, reason.gap),
        "wald": f"These fits have no AIC. The {model} model's further terms matter {cited}."
        if test
        else "These fits have no AIC, and no Wald test calls for a larger model.",
    }[reason.step]


def _standing(model: str, rival: str, gap: float) -> str:
    """Where the model stands by AIC."""
    if gap > CLEAR_AIC:
        return f"The {model} model has the lowest AIC, by {gap:,.1f} over {rival}."
    if gap >= 0:
        return f"The {model} model has the lowest AIC, but not clearly lower than that of {rival}."
    clearly = "" if -gap > CLEAR_AIC else ", which is no clear gain"
    return f"The {rival} model has the lowest AIC, by {-gap:,.1f} over {model}{clearly}."


def _lm_reading(tests: Tests) -> str:
    """What the LM tests of OLS say, by Anselin's rule."""
    choice = favored(tests)
    other = "error" if choice == "lag" else "lag"
    if choice == "ols":
        return "Neither LM test is significant, so they give no reason to go beyond OLS."
    if not rejects(tests, f"lm_{other}"):
        return (
            f"The LM tests favor the {choice} model: only its test is significant "
            f"({p_phrase(tests[f'lm_{choice}'].p_value)})."
        )
    if "robust_lm_lag" not in tests:
        return (
            "Both LM tests are significant, and with no covariate they cannot tell a lag from "
            "dependent errors."
        )
    robust = ", ".join(f"{m} {p_phrase(tests[f'robust_lm_{m}'].p_value)}" for m in ("lag", "error"))
    if rejects(tests, f"robust_lm_{other}"):
        return (
            f"Both robust LM tests are significant ({robust}). They lean to the {choice} model, "
            "but neither simple model may be enough."
        )
    if rejects(tests, f"robust_lm_{choice}"):
        return f"The robust LM tests favor the {choice} model ({robust})."
    return (
        f"Both LM tests are significant but neither robust one is ({robust}), so the data barely "
        "separate the lag and error models."
    )
