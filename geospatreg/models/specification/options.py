"""Which options go with which model and method. The refusals and the manual both come from here."""

from collections.abc import Iterable
from dataclasses import dataclass

from geospatreg._messages import check_option
from geospatreg.errors import DataError
from geospatreg.models.specification.family import MODELS, Model

METHODS = ("ml", "ols")


@dataclass(frozen=True)
class Rule:
    """An option works with these `models`. `otherwise` says why not with others, and what to do."""

    option: str
    models: tuple[str, ...]
    otherwise: str


RULES = (
    Rule('method="ml"', tuple(MODELS), ""),
    Rule(
        'method="ols"',
        ("ols", "slx", "lag", "durbin"),
        "It has no least-squares form. Use method='ml'.",
    ),
)


@dataclass(frozen=True)
class Options:
    """How a model is to be fitted."""

    method: str = "ml"

    def __post_init__(self) -> None:
        check_option("method", self.method, METHODS)

    def chosen(self) -> list[str]:
        """The options that are in use, as `RULES` names them."""
        return [f'method="{self.method}"']


def check_together(model: Model, chosen: Iterable[str]) -> None:
    """Refuse options that do not go with the model."""
    for rule in RULES:
        if rule.option in chosen and model.name not in rule.models:
            raise DataError(
                f"{rule.option} does not go with the {model.name} model. {rule.otherwise}"
            )


def manual_table() -> str:
    """The rules as the Markdown table that the manual shows."""
    lines = ["| Option | Models |", "|---|---|"]
    for rule in RULES:
        models = "All" if len(rule.models) == len(MODELS) else ", ".join(rule.models)
        lines.append(f"| `{rule.option}` | {models} |")
    return "\n".join(lines)
