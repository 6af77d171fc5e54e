"""A count model's answers. The public `CountFit` wraps them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from geospatreg._render import number
from geospatreg._types import Json
from geospatreg.autocorrelation.result import LEVEL, Tests
from geospatreg.counts import count_effects, glm_tests, rate_fields
from geospatreg.counts.data import Counts
from geospatreg.counts.posterior import Posterior
from geospatreg.latent.mixtures import Skewed
from geospatreg.maps.labels import area_names
from geospatreg.maps.themes import Picture
from geospatreg.models.answers import (
    LIMITS,
    Answers,
    ByArea,
    Description,
    Effects,
    Measure,
    Section,
    picture_of,
    without_spillover,
)
from geospatreg.models.result import numbers_of
from geospatreg.models.specification.changes import Change, tied_names
from geospatreg.models.specification.problem import Problem
from geospatreg.models.specification.scales import Outcome

_MEANING = (
    "the plain count regression (GLM) with an effect for each area, which shrinks towards its "
    "neighbors' as far as the counts allow"
)
_SYMBOLS = (
    "Coefficients are on the log scale (binomial: logit), and p is twice the chance of the other "
    "sign. lambda runs from 0, for independent area effects, to 1, for smooth ones. The log score "
    "predicts each area from all the others; higher is better."
)
_ON_PRIVACY = (
    "Small counts are hidden for privacy. The source's terms may forbid publishing them or their "
    "rates, and so these estimates of them. The layer's field suppressed marks those areas."
)
_ON_SMOOTHING = (
    "The smoothed rate weighs each area's own count against its covariates and its neighbors."
)
_ON_RATES = f"Raw rates are most extreme where the population is small. {_ON_SMOOTHING}"
_ON_EXCESS = "An excess is the best guide to high rates."
_ON_CLUSTERS = (
    "A cluster, further down, is far stricter: it needs neighbors that stand out from all other "
    "areas, after a correction for many tests."
)


def _notes(counts: Counts) -> list[str]:
    """On the age groups and the hidden counts, if there are any."""
    notes, ages = [], counts.ages
    if ages is not None:
        notes.append(
            f"Rates are relative to the count expected from an area's people in {len(ages.rates)} "
            "age groups, at the whole map's rate for each."
        )
    if not counts.hidden.any():
        return notes
    if ages is None:
        (least, most), known, what = counts.ranges.T, counts.observed.sum(), "counts"
    else:
        least, most = (end.loc[counts.problem.ids].to_numpy() for end in (ages.least, ages.most))
        known, what = np.isfinite(least).sum(), "counts by age"
        least, most = least[least < most], most[least < most]
    notes.append(
        f"{len(least):,} of the {known:,} {what} are hidden, and are known only to lie from "
        f"{least.min():.0f} to {most.max():.0f}."
    )
    return notes


def _lambda_and_sigma2(point: np.ndarray) -> np.ndarray:
    return np.array([1 / (1 + np.exp(-point[0])), np.exp(2 * point[1])])


def _variance_rows(variances: Skewed, z: float) -> pd.DataFrame:
    """lambda and sigma2 by their medians, since both are skewed. Zero is no value to test."""
    mean = variances.mean_of(_lambda_and_sigma2)
    columns = {
        "estimate": _lambda_and_sigma2(variances.at(0)),
        "se": np.sqrt(variances.mean_of(lambda point: (_lambda_and_sigma2(point) - mean) ** 2)),
        "lower": _lambda_and_sigma2(variances.at(-z)),
        "upper": _lambda_and_sigma2(variances.at(z)),
    }
    return pd.DataFrame(columns, ["lambda", "sigma2"])


@dataclass(frozen=True, eq=False)
class FittedCounts(Answers):
    """A model's `posterior`. One with area effects also keeps the plain `glm`."""

    counts: Counts
    posterior: Posterior
    glm: "FittedCounts | None" = None
    prediction_of_y = "count"

    @classmethod
    def of(
        cls, counts: Counts, posterior: Posterior, glm: "FittedCounts | None" = None
    ) -> "FittedCounts":
        """Each hidden count gets its expected value, so that the overall rate allows for it."""
        if counts.hidden.any():
            eta = posterior.eta
            y = eta.mean_of(counts.expected) if glm else counts.expected(eta.mean)
            counts = replace(counts, y=np.where(counts.hidden, y, counts.y))
        return cls(counts, posterior, glm)

    @property
    def problem(self) -> Problem:
        return self.counts.problem

    @property
    def model(self) -> str:
        return "leroux" if self.glm else "glm"

    @property
    def simpler(self) -> "FittedCounts | None":
        return self.glm

    @property
    def exposure(self) -> pd.Series:
        return self.counts.exposure

    @cached_property
    def description(self) -> Description:
        counts, problem, model = self.counts, self.problem, self.model
        family, size = counts.family.name, str(counts.exposure.name)
        record = {"model": model, "family": family, "formula": problem.formula, "exposure": size}
        return Description(
            label=model,
            heading=[
                f"{family.title()} regression with {'Leroux' if self.glm else 'no'} area effects",
                problem.formula,
                f"{self.nobs:,} areas; exposure: {size}; weights: {problem.w.name}",
            ],
            meaning=_MEANING if self.glm else "a plain count regression",
            record=record | problem.described,
            method=[
                f"{family.title()} counts.",
                f"Exposure: {size}.",
                f"Weights: {problem.w.name}.",
            ],
            symbols=[_SYMBOLS],
            options=_notes(counts),
            cautions=[_ON_PRIVACY] if counts.hidden.any() else [],
        )

    def estimates(self, alpha: float = LEVEL) -> pd.DataFrame:
        """Posterior means and standard deviations, with central 1 - alpha intervals."""
        from scipy.special import ndtri

        table = self.posterior.beta.table(alpha).set_axis(list(self.problem.names))
        if self.posterior.variances is not None:
            rows = _variance_rows(self.posterior.variances, ndtri(1 - alpha / 2))
            table = pd.concat([table, rows])
        return table.set_axis(pd.Index(table.index, object, name="term"))

    @property
    def measures(self) -> list[Measure]:
        return [Measure("loo", "Log score", float(self.posterior.left_out.sum()), ",.1f")]

    @property
    def nobs(self) -> int:
        return int(self.counts.observed.sum())

    @cached_property
    def tests(self) -> Tests:
        """The tests of the GLM, and the comparison with it."""
        if self.glm is None:
            return glm_tests.of_glm(self.counts, self.posterior)
        return self.glm.tests | glm_tests.against_glm(
            self.counts, self.glm.posterior, self.posterior
        )

    def coefficient_covariance(self) -> pd.DataFrame:
        names = list(self.problem.names)
        return pd.DataFrame(self.posterior.covariance, names, names, copy=True)

    def effects_of(self, changes: Sequence[Change]) -> pd.DataFrame:
        return without_spillover(changes, count_effects.on_link(self.posterior, changes))

    def effects_on_response(self, changes: Sequence[Change]) -> pd.DataFrame:
        totals = count_effects.on_counts(self.counts, self.posterior, changes)
        return without_spillover(changes, totals)

    def influence(self) -> pd.DataFrame:
        return count_effects.influence(self.counts, self.posterior).reindex(
            self.problem.areas.index
        )

    def ratios(self, alpha: float) -> pd.DataFrame:
        """exp(beta) for each covariate, with its limits."""
        logs = self.estimates(alpha).iloc[self.problem.covariates][LIMITS]
        return np.exp(logs.rename(columns={"estimate": "ratio"}).clip(upper=700))

    @cached_property
    def effects(self) -> Effects:
        family, table = self.counts.family, self.estimates().iloc[self.problem.covariates]
        return Effects(
            outcome=Outcome(f"the {family.scale}", log_base=1.0),
            by_column=table.assign(kind="total").set_index("kind", append=True),
            key="rate_ratios",
            usual=self.ratios(LEVEL),
            note=f"Each is the factor in the {family.scale} for one more unit, with 95% limits.",
            adds=len(table) > 0,
            tied=tied_names(self.problem),
        )

    @cached_property
    def by_area(self) -> ByArea:
        fields = rate_fields.count_fields(self.counts, self.posterior)
        return ByArea(
            fields=fields,
            observed=fields["raw_rate"],
            meanings=rate_fields.MEANINGS,
            theme=partial(rate_fields.theme, self.counts),
            styled=("rate", "p_above", "std_resid"),
            explored=(
                "rate",
                "rate_lo",
                "rate_hi",
                "p_above",
                "fitted",
                "std_resid",
                *fields.columns.intersection(["suppressed"]),
            ),
            claims={"excess": "p_above"},
        )

    def details(self) -> Json:
        counts = self.counts
        about: Json = {"overall_rate": counts.overall_rate, "glm": numbers_of(self.glm or self)}
        if counts.hidden.any():
            about["suppressed"] = counts.hidden.sum()
            about["suppressed_total"] = counts.y[counts.hidden].sum()
        if counts.ages is not None:
            about["age_rates"] = counts.ages.rates.rename(str).to_dict()
        return about

    def rates_picture(self) -> Picture:
        """The raw rates beside the smoothed ones, on one scale."""
        by_area = self.by_area
        panels = {by_area.meanings[name]: by_area.fields[name] for name in ("raw_rate", "rate")}
        theme = by_area.theme(pd.concat(panels.values()).rename("rate"))
        return Picture("rates", f"Rate of {self.problem.response}", theme, panels)

    def _captioned_pictures(self) -> list[tuple[Picture, str]]:
        """Hidden counts have no raw rates to show, and the report then has no clusters."""
        fields, hidden = self.by_area.fields, self.counts.hidden
        rates = self.rates_picture(), _ON_RATES
        if hidden.sum() > self.nobs / 2:
            rates = replace(picture_of(self, fields["rate"]), name="rates"), _ON_SMOOTHING
        on_excess = _ON_EXCESS if hidden.any() else f"{_ON_EXCESS} {_ON_CLUSTERS}"
        return [rates, (picture_of(self, fields["p_above"]), on_excess)]

    def sections(self) -> list[Section]:
        fields, theme = self.by_area.fields, self.by_area.theme(self.by_area.fields["rate"])
        counts, chance, top = self.counts, fields["p_above"], fields.nlargest(10, "rate")
        rows = []
        for name, area in zip(
            area_names(self.problem.areas, top.index), top.itertuples(), strict=True
        ):
            rate, low, high = (
                number(theme.scale * v, 3) for v in (area.rate, area.rate_lo, area.rate_hi)
            )
            excess = "> 0.99" if area.p_above > 0.99 else f"{area.p_above:.2f}"
            rows.append([name, rate, f"{low} to {high}", excess])
        places = "; ".join(f"{name}, {rate} ({interval})" for name, rate, interval, _ in rows[:3])
        overall = (
            f"The overall rate is {number(counts.overall_rate * theme.scale, 3)} {theme.unit}."
        )
        if rate_fields.is_relative(counts):
            overall = f"The overall rate is {counts.overall_rate:.2f} times that expected."
        findings = [
            *(test.finding for name, test in self.tests.items() if name != "moran"),
            "With a probability of over 0.95, the rate is above the overall one in "
            f"{(chance > 0.95).sum():,} of {chance.count():,} areas, and below it in "
            f"{(chance < 0.05).sum():,}.",
            f"{overall} Smoothed, the highest are in {places}.",
        ]
        section = Section(
            title="Rates",
            findings=findings,
            headlines=[*self.description.options, *findings[-2:]],
            pictures=self._captioned_pictures(),
            table_title="The highest smoothed rates",
            table=[["Area", f"Rate {theme.unit}", "95% interval", "Chance of an excess"], *rows],
        )
        return [section]
