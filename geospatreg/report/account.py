"""All that an analysis has to tell, as one value, and its forms as JSON and as text."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version

from geospatreg._render import Text, paragraphs, plain
from geospatreg._types import Json
from geospatreg._version import FORMAT_VERSION, __version__
from geospatreg.conclusions.conclusion import Conclusion
from geospatreg.conclusions.effects import Profile
from geospatreg.conclusions.job import Pattern
from geospatreg.models.answers import Answers, ByArea
from geospatreg.models.comparison import compare
from geospatreg.models.inference.lagrange import favored
from geospatreg.models.summary import tests_text
from geospatreg.report.brief import brief
from geospatreg.report.checks import Check
from geospatreg.report.effect_words import labelled
from geospatreg.report.findings import Findings, findings
from geospatreg.report.influence_map import with_influence
from geospatreg.weights.core import Weights

_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "pyogrio", "formulaic")


@dataclass(frozen=True, eq=False)
class Account:
    """What was `found` in a `source`, with the `pattern` of its response and the `checks`."""

    found: Conclusion
    pattern: Pattern
    checks: Sequence[Check]
    weights: Weights
    source: str | None
    seed: int
    permutations: int | None
    warnings: Sequence[str]

    @cached_property
    def findings(self) -> Findings:
        """The answer in sentences."""
        return findings(self.found, self.pattern.moran, self.checks)

    @property
    def provenance(self) -> Json:
        """What it takes to run the analysis again."""
        versions = {"geospatreg": __version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in _LIBRARIES}
        given = {} if self.permutations is None else {"permutations": self.permutations}
        about = {"formula": self.found.problem.formula, "source": self.source, "seed": self.seed}
        return about | given | {"versions": versions}

    def robust(self, model: str) -> Answers | None:
        """A model with robust errors. On a map that was not checked, only if they are needed."""
        fitted = self.found.answers[model]
        is_wanted = self.checks or self.found.needs_robust or fitted.cov == "robust"
        return fitted.with_errors("robust") if is_wanted else None

    @cached_property
    def by_area(self) -> dict[str, ByArea]:
        """Each model's values. If the answer was checked, its model has the influence of areas."""
        found = self.found
        values = {model: fitted.by_area for model, fitted in found.answers.items()}
        if self.checks and found.cook is not None:
            left_out = [label for check in self.checks for label in check.areas or ()]
            values[found.leader] = with_influence(values[found.leader], found.cook, left_out)
        return values

    @property
    def tested(self) -> dict[str, Answers]:
        """The models, but for one whose tests are among those of another."""
        answers = self.found.answers
        held = {fitted.simpler.model for fitted in answers.values() if fitted.simpler}
        return {model: fitted for model, fitted in answers.items() if model not in held}

    def to_dict(self) -> Json:
        """Everything but the values by area."""
        found, pattern = self.found, self.pattern
        models = {model: fit.to_dict() for model, fit in found.all_fits.items()}
        for model in models:
            if robust := self.robust(model):
                models[model]["bse_robust"] = robust.estimates()["se"]
        return plain(
            {
                "format_version": FORMAT_VERSION,
                **self.provenance,
                "weights": self.weights,
                "favored": None if found.choice.reasons is None else favored(found.baseline.tests),
                "chosen": found.choice.model,
                "findings": self.findings.in_order(),
                "checks": self.checks,
                "moran": pattern.moran,
                "correlogram": pattern.correlogram,
                "diagnostics": found.baseline.tests,
                "warnings": self.warnings,
                "clusters": pattern.local and pattern.local.counts,
                "effects": labelled(found.effects[found.leader], found).reset_index(),
                "profiles": [_profile_record(profile) for profile in found.profiles],
                "joint_tests": found.joint_tests,
                "effects_model": found.leader,
                "effects_cov": found.leading.cov,
                "surface": models.pop(found.surface.model) if found.surface else None,
                "models": models,
            }
        )

    def summary(self, details: bool) -> Text:
        """The answer. The `details` are the first tests, the comparison and every finding."""
        found, findings = self.found, self.findings
        parts = [brief(found, findings)]
        if details:
            parts += [
                str(self.weights),
                tests_text(found.baseline.tests, f"tests of {found.baseline.model}"),
                compare({model: found.trusted_fit(model) for model in found.answers}).summary(),
                paragraphs(findings.in_order()),
            ]
        return Text("\n\n".join(parts))


def _profile_record(profile: Profile) -> Json:
    return {
        "term": profile.contrast.term,
        "by": profile.by,
        "curve": profile.curve.reset_index(),
        "turning_points": [x for x, _ in profile.turns],
        "p_varies": profile.varies and profile.varies.p_value,
    }
