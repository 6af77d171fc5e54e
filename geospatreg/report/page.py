"""Fill the report's template."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import geopandas as gpd
import pandas as pd

from geospatreg._render import frame_cells, number, p_text
from geospatreg._types import Json
from geospatreg._version import __version__
from geospatreg.autocorrelation.result import soundest_p
from geospatreg.io.documents.table import Table
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.labels import area_names
from geospatreg.models.answers import Answers, Effects, Section, picture_of
from geospatreg.models.regression_table import model_table
from geospatreg.models.specification.changes import tied_note
from geospatreg.report.account import Account
from geospatreg.report.brief import Answer, answer
from geospatreg.report.explorer import MOST_AREAS, explorer
from geospatreg.report.figures import curve_title, curves, opening_fields
from geospatreg.report.findings import Findings
from geospatreg.report.forest import forest

Cells = list[list[str]]


@dataclass(frozen=True, eq=False)
class Page:
    """What the template reads. `fields` are each model's, and `pngs` the figures by name.

    `explorer` is the interactive map, unless the layer is too large for it.
    """

    account: Account
    fields: Mapping[str, pd.DataFrame]
    explorer: Json | None
    pngs: Mapping[str, bytes]
    warnings: Sequence[str]

    version = __version__
    most_areas = MOST_AREAS

    @classmethod
    def of(
        cls, account: Account, basemap: Basemap | None, fields: Mapping[str, pd.DataFrame]
    ) -> "Page":
        """A page that still lacks its figures. Only an interactive map needs the `basemap`."""
        shapes = None
        if basemap is not None and basemap.n <= MOST_AREAS:
            shapes = explorer(basemap, account.found.problem.shown, account.by_area, fields)
        return cls(account, fields, shapes, {}, account.warnings)

    @property
    def has_shapes(self) -> bool:
        """Whether there is anything to map."""
        return isinstance(self.account.found.problem.shown, gpd.GeoDataFrame)

    @property
    def leading(self) -> Answers:
        """The model that the findings rest on."""
        return self.account.found.leading

    @property
    def findings(self) -> Findings:
        """The answer in sentences."""
        return self.account.findings

    @property
    def sections(self) -> Sequence[Section]:
        """What is special to it."""
        return self.leading.sections()

    def image(self, name: str) -> str:
        """A figure, as the address of an img."""
        return "data:image/png;base64," + base64.b64encode(self.pngs[name]).decode()

    def answer(self) -> Answer:
        """The table of effects."""
        return answer(self.account.found)

    def curves(self) -> dict[str, str]:
        """The figures of the effects that vary, with their titles."""
        return {name: curve_title(profile) for name, profile in curves(self.account.found).items()}

    def forest(self) -> list[Json]:
        """The plot of effects across models."""
        return forest(self.account.found)

    def opening_maps(self) -> dict[str, str]:
        """The figure that stands for each model where the map is an image."""
        answers = self.account.found.answers
        return {
            model: picture_of(answers[model], self.fields[model][field]).name
            for model, field in opening_fields(self.account).items()
        }

    def worst(self) -> Cells:
        """The ten areas with the largest standardized residuals, by name."""
        fields = (self.leading.simpler or self.leading).by_area.observations
        worst = fields.loc[fields["std_resid"].dropna().abs().nlargest(10).index]
        rows = [["Area", "Observed", "Fitted", "SDs off"]]
        if self.leading.by_area.periods:
            names = area_names(
                self.leading.problem.areas,
                worst.index.droplevel(-1).rename(self.leading.problem.ids.name),
            )
            names = [f"{name}, {cell[-1]}" for name, cell in zip(names, worst.index, strict=True)]
        else:
            names = area_names(self.leading.problem.areas, worst.index)
        for name, area in zip(names, worst.itertuples(), strict=True):
            y = area.fitted + area.resid
            observed = number(round(y) if abs(y - round(y)) < 1e-9 else y)
            rows.append([name, observed, number(area.fitted), f"{area.std_resid:+.1f}"])
        return rows

    def _trusted(self) -> dict[str, Answers]:
        return {model: self.account.found.trusted(model) for model in self.account.found.answers}

    def comparison(self) -> Table:
        """The regression table."""
        return model_table(self._trusted())

    def usual_effects(self) -> dict[str, Cells]:
        """Each model's table of impacts or the like, if it adds to the coefficients."""
        found = {model: fitted.effects for model, fitted in self._trusted().items()}
        return {model: _effect_cells(effects) for model, effects in found.items() if effects.adds}

    def on_effects(self) -> str:
        """How to read those."""
        return f"{self.leading.effects.note} {tied_note(self.leading.effects.tied)}"

    def diagnostics(self) -> Cells:
        """A row for each test, and a column for each model."""
        tests = {model: fitted.tests for model, fitted in self.account.tested.items()}
        kinds = {key: test for found in tests.values() for key, test in found.items()}
        rows = [["Test", "Null hypothesis", *tests]]
        for key, kind in kinds.items():
            cells = [
                f"{number(t.statistic, 3)}\n({p_text(soundest_p(t))})"
                if (t := found.get(key))
                else ""
                for found in tests.values()
            ]
            null = "no spatial dependence" if key in ("lr", "wald") else kind.null
            rows.append([kind.name, null, *cells])
        return rows


def _effect_cells(effects: Effects) -> Cells:
    header, *rows = frame_cells(effects.usual.reset_index())
    return [[name.rpartition("_")[2].replace("se", "SE") for name in header], *rows]


def render(page: Page) -> str:
    """One page that needs no other file. Everything that it shows is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("geospatreg.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(page=page)
