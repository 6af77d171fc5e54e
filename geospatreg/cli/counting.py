"""What the fit command does with counts."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from geospatreg.cli.options import Exposure, Printing

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

    from geospatreg.cli.options import Built


def fit_and_write(
    formula: str,
    areas: "GeoDataFrame",
    w: "Built",
    counts: Exposure,
    model: str,
    missing: str,
    files: list[Path],
    printing: Printing,
) -> None:
    """Fit a count model, and write its layer or map its rates."""
    from geospatreg.counts import fit_counts
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES, save_figure

    gaps = "raise" if missing == "raise" else "keep"
    result = fit_counts(formula, areas, w, model=model, missing=gaps, **asdict(counts))
    for file in files:
        if file.suffix.lower() in FIGURE_SUFFIXES:
            save_figure(result.plot(), file, overwrite=printing.overwrite)
        else:
            result.save(file, overwrite=printing.overwrite)
    printing.show(result.to_dict, lambda: result.summary(warnings=False), files)
