"""The whole job: test, fit, compare, save."""

import json
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

import geopandas as gpd
import pandas as pd

from geospatreg._messages import collect_warnings, earlier_warnings, warn
from geospatreg._progress import progress
from geospatreg._render import Result, Text, frame_text, paragraphs, plain
from geospatreg._types import Json
from geospatreg._version import FORMAT_VERSION, SEED, __version__
from geospatreg.autocorrelation import (
    Correlogram,
    LocalMoran,
    TestResult,
    correlogram,
    local_moran,
    moran,
)
from geospatreg.autocorrelation.permutation import as_seed
from geospatreg.autocorrelation.result import tests_table
from geospatreg.errors import FileError, GeospatregError, ModelWarning, OutputWarning
from geospatreg.io.geopackage import Output, write_geopackage
from geospatreg.io.paths import PathLike, as_path, refuse_existing
from geospatreg.io.read import read_layer
from geospatreg.io.staging import staged
from geospatreg.io.write import check_layer_output
from geospatreg.maps.basemap import Basemap
from geospatreg.models.comparison import Comparison, compare
from geospatreg.models.effects.impacts import settles
from geospatreg.models.fitting import fit_design
from geospatreg.models.inference.lagrange import favored
from geospatreg.models.results import Fit, fitted_of
from geospatreg.models.specification.assembly import (
    OneOrSeveral,
    problem_of,
)
from geospatreg.models.specification.design import Design, Durbin
from geospatreg.models.specification.family import OLS, Model, model_named
from geospatreg.models.specification.formula import check_formula
from geospatreg.models.specification.options import Options
from geospatreg.models.specification.problem import Problem
from geospatreg.report import explorer, figures, page
from geospatreg.report.findings import findings
from geospatreg.weights.core import Weights, as_links

__all__ = ["Analysis", "analyze"]

DEFAULT_MODELS = ("ols", "lag", "error", "sac", "durbin")
_MOST_LINKS_DRAWN = 10_000_000
_LIBRARIES = ("numpy", "scipy", "pandas", "geopandas", "shapely", "pyogrio", "formulaic")
# Marks the layers of a GeoPackage that a later run may replace or drop.
_MARK = "analysis"
Value = TypeVar("Value")


def check_folder(folder: PathLike, overwrite: bool) -> list[Path]:
    """The files that an analysis may write there. Refuses now what saving would refuse."""
    root = as_path(folder)
    for path in (root, root / "maps"):
        if path.exists() and not path.is_dir():
            raise FileError(f"{path} is a file. Name a folder for the results.")
    files = [root / name for name in ("results.gpkg", "results.json", "report.html")]
    files += [root / "maps" / f"{name}.png" for name in figures.NAMES]
    refuse_existing(files, overwrite)
    check_layer_output(files[0], overwrite)
    return files


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Result):
    """Doreian's procedure, done.

    `moran`, `local` and `correlogram` describe the response, and are None where the weights
    leave nothing to test. `diagnostics` holds the tests of the OLS fit.
    """

    formula: str
    source: str | None
    weights: Weights
    moran: TestResult | None
    local: LocalMoran | None
    correlogram: Correlogram | None
    diagnostics: Mapping[str, TestResult]
    fits: Mapping[str, Fit]
    seed: int
    warnings: tuple[str, ...]

    @property
    def comparison(self) -> Comparison:
        """The fits side by side."""
        return compare(self.fits)

    @property
    def favored(self) -> str:
        """The model that the LM tests point to: "ols", "lag" or "error"."""
        return favored(self.diagnostics)

    @property
    def findings(self) -> list[str]:
        """What the tests say, in sentences."""
        return findings(self.moran, self.diagnostics, self.fits)

    @property
    def _problem(self) -> Problem:
        return fitted_of(next(iter(self.fits.values()))).problem

    def _provenance(self) -> Json:
        versions = {"geospatreg": __version__, "python": platform.python_version()}
        versions |= {name: version(name) for name in _LIBRARIES}
        return {
            "formula": self.formula,
            "source": self.source,
            "seed": self.seed,
            "versions": versions,
        }

    def to_dict(self) -> Json:
        """Everything but the values by area. This is what results.json holds."""
        names = (
            "weights",
            "favored",
            "findings",
            "moran",
            "correlogram",
            "diagnostics",
            "warnings",
        )
        return plain(
            {
                "format_version": FORMAT_VERSION,
                **self._provenance(),
                **{name: getattr(self, name) for name in names},
                "clusters": self.local and self.local.counts,
                "models": self.fits,
            }
        )

    def summary(self) -> Text:
        """The weights, the tests of OLS, the comparison table and the findings."""
        tests = tests_table(self.diagnostics)[["name", "statistic", "df", "p_value"]]
        parts = [
            f"{self.formula}\n{self.weights}",
            frame_text(tests.rename(columns={"name": "tests of OLS"})),
        ]
        return Text("\n\n".join([*parts, self.comparison.summary(), paragraphs(self.findings)]))

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write results.gpkg, results.json, report.html and maps/*.png, all or none."""
        old = check_folder(folder, overwrite)
        areas, root = self._problem.shown, old[0].parent
        with staged(root, remove=old, geopackage=old[0]) as scratch, collect_warnings() as noted:
            with progress("Local Moran of residuals"):
                fields = {
                    model: fitted_of(f).all_fields(self.seed) for model, f in self.fits.items()
                }
            with progress("Writing results.gpkg"):
                write_geopackage(scratch / old[0].name, self._outputs(fields), replaces=_MARK)
            with progress("Drawing maps"):
                basemap = Basemap(areas) if isinstance(areas, gpd.GeoDataFrame) else None
                y = _response(self._problem).reindex(areas.index)
                fields = {model: table.loc[areas.index] for model, table in fields.items()}
                (scratch / "maps").mkdir()
                images = dict(
                    figures.figures(
                        basemap, y, self.comparison, fields, self.local, self.correlogram
                    )
                )
                for name, png in images.items():
                    (scratch / "maps" / f"{name}.png").write_bytes(png)
            with progress("Writing the report"):
                done = replace(self, warnings=(*self.warnings, *noted))
                text = json.dumps(done.to_dict(), indent=2, ensure_ascii=False)
                (scratch / "results.json").write_text(text + "\n", encoding="utf-8")
                (scratch / "report.html").write_text(
                    done._report(basemap, y, fields, images), encoding="utf-8"
                )

    def _outputs(self, fields: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, Output]]:
        about = {_MARK: "yes", **self._provenance(), **self._problem.described}
        for model, result in self.fits.items():
            yield model, fitted_of(result).output(fields[model], self.seed, about)
        if as_links(self.weights).raw.nnz > _MOST_LINKS_DRAWN:
            warn(
                f"With over {_MOST_LINKS_DRAWN:,} links, results.gpkg has no links layer.",
                OutputWarning,
            )
        elif isinstance(self._problem.areas, gpd.GeoDataFrame):
            yield "links", Output(self.weights.to_links(self._problem.areas), metadata=about)
        tables: dict[str, Callable[[Fit], pd.DataFrame]] = {
            "coefficients": lambda f: f.table().reset_index(),
            "diagnostics": lambda f: tests_table(f.diagnostics()),
            "impacts": _impact_rows,
        }
        for name, table in tables.items():
            rows = pd.concat(
                {model: table(f) for model, f in self.fits.items()}, names=["model", None]
            )
            yield name, Output(rows.reset_index("model"), metadata=about)

    def _report(
        self,
        basemap: Basemap | None,
        y: pd.Series,
        fields: Mapping[str, pd.DataFrame],
        images: dict[str, bytes],
    ) -> str:
        live = basemap is not None and basemap.n <= explorer.MOST_AREAS
        return page.render(
            self.comparison,
            images,
            **{
                name: getattr(self, name)
                for name in ("formula", "source", "findings", "warnings", "seed")
            },
            weights=self.weights.summary(),
            shown=self.favored,
            pattern=[test.finding for test in (self.local, self.correlogram) if test is not None],
            explorer=explorer.explorer(basemap, self._problem.shown, y, fields)
            if basemap and live
            else None,
            pictures=basemap is not None,
            most_areas=explorer.MOST_AREAS,
            version=__version__,
        )


def _impact_rows(fit: Fit) -> pd.DataFrame:
    impacts = (
        fit.impacts() if settles(fitted_of(fit).estimate) else pd.DataFrame().rename_axis("term")
    )
    return impacts.reset_index().astype({"term": "string"})


def _response(problem: Problem) -> pd.Series:
    return pd.Series(problem.y, problem.ids, name=problem.response)[problem.observed]


def _optional(what: str, step: Callable[[], Value]) -> Value | None:
    try:
        return step()
    except GeospatregError as error:
        warn(f"Left out {what}. {error}", ModelWarning)
        return None


def analyze(
    formula: str,
    areas: pd.DataFrame | PathLike,
    weights: OneOrSeveral = "queen",
    *,
    models: Sequence[str] | None = None,
    error_weights: OneOrSeveral | None = None,
    durbin: Durbin = None,
    missing: str = "drop",
    seed: int | None = SEED,
    source: str | None = None,
    method: str = "ml",
    cov: str = "classical",
    cutoff: float | None = None,
    case_weights: str | pd.Series | None = None,
    study_area: str | pd.Series | None = None,
    rho_by: str | pd.Series | None = None,
    regimes: str | pd.Series | None = None,
) -> Analysis:
    """Test the response and the OLS residuals, then fit and compare the spatial models.

    `areas` is a layer or its path. `weights` is a Weights value, or a name as on the command
    line: "border", "knn:6", a file. `models` defaults to ols, lag, error, sac and durbin.
    `durbin` limits the terms that the slx, durbin and durbin_error models lag. `source` names the
    layer in the report; by default it is the file's name. The other options are those of `fit`.

    >>> import geospatreg as gsr
    >>> analyze("CRIME ~ INC + HOVAL", gsr.datasets.path("columbus")).favored
    'lag'
    """
    if isinstance(models, str):
        models = [models]
    names = DEFAULT_MODELS if models is None else models
    wanted = [model_named(name) for name in dict.fromkeys(names or [""])]
    options = Options(
        method=method,
        cov=cov,
        cutoff=cutoff,
        case_weights=case_weights,
        missing=missing,
        study_area=study_area,
        rho_by=rho_by,
        regimes=regimes,
    )
    seed, earlier = as_seed(seed), earlier_warnings()
    with collect_warnings() as noted:
        if not isinstance(areas, pd.DataFrame):
            source, areas = source or Path(areas).name, read_layer(areas)
        check_formula(formula, areas)
        problem = problem_of(formula, areas, weights, error_weights, options)
        fit_one = partial(_fit, problem, durbin, list(noted))
        try:
            ols = fit_one(OLS)
            fits = _fit_all(fit_one, wanted, ols, optional=models is None)
        finally:
            problem.release()
        overall, local, steps = _test_response(problem, seed)
    return Analysis(
        formula=formula,
        source=source,
        weights=Weights(
            problem.on_observed(problem.base).links if problem.has_buffer else problem.w
        ),
        moran=overall,
        local=local,
        correlogram=steps,
        diagnostics=ols.diagnostics(),
        fits=fits,
        seed=seed,
        warnings=tuple(dict.fromkeys([*earlier, *noted])),
    )


def _fit(problem: Problem, durbin: Durbin, noted: list[str], model: Model) -> Fit:
    result = fit_design(
        Design.of(problem, model, durbin if model.durbin else None), problem.options, noted
    )
    result.diagnostics()  # while the factorizations are still at hand
    return result


def _fit_all(
    fit_one: Callable[[Model], Fit], wanted: list[Model], ols: Fit, *, optional: bool
) -> dict[str, Fit]:
    fits = {}
    for model in wanted:
        if model is OLS:
            fits[model.name] = ols
        elif not optional:
            fits[model.name] = fit_one(model)
        # A default model that the data cannot support is no reason to lose the others.
        elif result := _optional(f"the {model.name} model", partial(fit_one, model)):
            fits[model.name] = result
    return fits


def _test_response(
    problem: Problem, seed: int
) -> tuple[TestResult | None, LocalMoran | None, Correlogram | None]:
    y, w = _response(problem), Weights(problem.on_observed(problem.base).links)
    # Large maps need fewer permutations, and their far orders hold too many pairs.
    permutations, orders = (999, 6) if problem.n <= 50_000 else (199, 3)
    with progress("Testing the response"):
        overall = _optional("Moran's I", lambda: moran(y, w, permutations=permutations, seed=seed))
        if overall is None:
            return None, None, None
        local = local_moran(y, w, seed=seed)
        return (
            overall,
            local,
            _optional("the correlogram", lambda: correlogram(y, w, max_order=orders)),
        )
