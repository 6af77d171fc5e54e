"""The figures of an analysis, as sketches by name."""

from collections.abc import Iterable, Iterator

import geopandas as gpd

from geospatreg.autocorrelation.local_result import cluster_picture, scatter_values
from geospatreg.conclusions.conclusion import Conclusion
from geospatreg.conclusions.effects import Profile
from geospatreg.conclusions.job import Pattern
from geospatreg.maps.charts import effect_chart, moran_scatter, normal_plot, residual_scatter
from geospatreg.maps.sketches import Sketch, chart_sketch, map_sketch
from geospatreg.maps.themes import Picture
from geospatreg.models.answers import Answers, ByArea, picture_of
from geospatreg.models.comparison import residuals_compared
from geospatreg.models.specification.problem import Problem
from geospatreg.report.account import Account
from geospatreg.report.effect_words import PLACES, per

_MOST_CURVES = 8


def sketches(account: Account) -> dict[str, Sketch]:
    """All of them. A table without shapes has only charts."""
    found = account.found
    maps = _on_the_map(_maps(account), found.problem)
    return maps | of_pattern(account.pattern, found.problem) | _charts(found)


def of_model(fitted: Answers, with_response: bool) -> dict[str, Sketch]:
    """The maps that need only one fit."""
    by_area = fitted.by_area
    field = by_area.residual if by_area.periods else by_area.styled[0]
    pictures = [picture_of(fitted, by_area.fields[field])]
    if with_response:
        pictures.append(_response(by_area))
    return _on_the_map(pictures, fitted.problem)


def of_pattern(pattern: Pattern, problem: Problem) -> dict[str, Sketch]:
    """The figures of the response's tests."""
    found = {}
    if pattern.local is not None:
        found = _on_the_map([cluster_picture(pattern.local)], problem)
        found["moran_scatter"] = chart_sketch(moran_scatter, *scatter_values(pattern.local))
    if pattern.correlogram is not None:
        found["correlogram"] = chart_sketch(pattern.correlogram.plot)
    return found


def _on_the_map(pictures: Iterable[Picture], problem: Problem) -> dict[str, Sketch]:
    areas = problem.shown
    if not isinstance(areas, gpd.GeoDataFrame):
        return {}
    return {picture.name: map_sketch(picture, areas.index) for picture in pictures}


def _charts(found: Conclusion) -> dict[str, Sketch]:
    rows = (found.leading.simpler or found.leading).by_area.observations.dropna(subset="std_resid")
    fitted, resid = rows["fitted"].to_numpy(), rows["std_resid"].to_numpy()
    label = f"Fitted {found.problem.response}"
    charts = {
        "residual_scatter": chart_sketch(residual_scatter, fitted, resid, label),
        "residual_normal": chart_sketch(normal_plot, resid),
    }
    for name, profile in curves(found).items():
        outcome = found.leading.effects.outcome
        values = found.problem.x_encoder.source[profile.by]
        axis = f"Difference in {outcome.name}{', %' if outcome.unit else ''}"
        kinds = dict.fromkeys(["total", profile.nearest])
        lines = {PLACES[kind]: profile.curve.xs(kind, level="kind") for kind in kinds}
        charts[name] = chart_sketch(effect_chart, lines, values, curve_title(profile), axis)
    return charts


def curves(found: Conclusion) -> dict[str, Profile]:
    """The first few profiles, by the names of their figures."""
    return {f"effect_{i}": p for i, p in enumerate(found.profiles[:_MOST_CURVES], 1)}


def curve_title(profile: Profile) -> str:
    """What a profile shows."""
    return f"The effect of {per(profile.contrast)}\nby {profile.by}, with 95% limits"


def opening_fields(account: Account) -> dict[str, str]:
    """The field that each model is first shown by: its own first, or else its residuals."""
    return {
        model: values.styled[0]
        if model in account.tested and not values.periods
        else values.residual
        for model, values in account.by_area.items()
    }


def _response(by_area: ByArea) -> Picture:
    theme = by_area.theme(by_area.observed)
    return Picture("response", theme.name, theme, {"": by_area.observed})


def _maps(account: Account) -> Iterator[Picture]:
    answers, leading, opening = (
        account.found.answers,
        account.found.leading,
        opening_fields(account),
    )
    by_residuals = {
        model: answers[model]
        for model in answers
        if opening[model] == answers[model].by_area.residual
    }
    if len(by_residuals) > 1:
        yield residuals_compared(by_residuals)
    for model, fitted in answers.items():
        yield picture_of(fitted, fitted.by_area.fields[opening[model]])
    yield _response(leading.by_area)
    if "influence" in (by_area := account.by_area[leading.model]).styled:
        grades = by_area.fields["influence"]
        title = f"Influence on the estimates of the {leading.model} model"
        yield Picture("influence", title, by_area.theme(grades), {"": grades})
    for section in leading.sections():
        yield from (p for p, _ in section.pictures if p.name != opening[leading.model])
