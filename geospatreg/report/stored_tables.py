"""The layers and tables of results.gpkg."""

from collections.abc import Callable, Iterator

import geopandas as gpd
import pandas as pd

from geospatreg._messages import warn
from geospatreg._types import Json
from geospatreg.autocorrelation.result import tests_table
from geospatreg.errors import OutputWarning
from geospatreg.io.writing.output import Output
from geospatreg.models.result import layer_of
from geospatreg.report.account import Account
from geospatreg.report.effect_words import labelled
from geospatreg.weights.core import as_links, links_output

_MOST_LINKS_DRAWN = 10_000_000


def stored_tables(
    account: Account, fields: Callable[[str], pd.DataFrame], mark: Json
) -> Iterator[tuple[str, Output]]:
    """The models' layers, the links and the tables. `mark` begins their metadata."""
    found, areas = account.found, account.found.problem.areas
    about = mark | account.provenance | found.problem.described | {"chosen": found.choice.model}
    about |= {"effects_model": found.leader}
    for model, fitted in found.answers.items():
        yield model, layer_of(fitted, account.by_area[model], fields(model), about)
    if as_links(account.weights).raw.nnz > _MOST_LINKS_DRAWN:
        warn(
            f"With over {_MOST_LINKS_DRAWN:,} links, results.gpkg has no links layer.",
            OutputWarning,
        )
    elif isinstance(areas, gpd.GeoDataFrame):
        yield "links", links_output(account.weights, areas, about)

    tables: dict[str, dict[str, pd.DataFrame]] = {}
    for model, fitted in found.answers.items():
        robust, effects = account.robust(model), fitted.effects
        se_robust = robust.estimates()["se"] if robust else float("nan")
        usual = effects.usual.assign(varies_alone=~effects.usual.index.isin(effects.tied))
        own = {
            "coefficients": fitted.estimates().assign(se_robust=se_robust).reset_index(),
            effects.key: usual.reset_index().astype({"term": "string"}),
            "effects": labelled(found.effects[model], found).reset_index(),
        }
        if model in account.tested:
            own["diagnostics"] = tests_table(fitted.tests)
        for name, table in own.items():
            tables.setdefault(name, {})[model] = table
    for name, by_model in tables.items():
        rows = pd.concat(by_model, names=["model", None]).reset_index("model")
        yield name, Output(rows, metadata=about)
