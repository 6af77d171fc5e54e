"""The commands that look at a layer: info, weights and map."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from geospatreg._messages import count
from geospatreg.cli import rules
from geospatreg.cli.flag_values import numbers
from geospatreg.cli.flags import Neighbors, Source, option
from geospatreg.cli.given import Given
from geospatreg.cli.output import Printing, Writing, figure_file


def info(
    given: Given,
    source: Source,
    tolerance: Annotated[
        float | None, option(metavar="METRES", help="Close gaps up to this wide first.")
    ] = None,
    as_json: Annotated[bool, option("--json", help="Print the facts as JSON.")] = False,
) -> None:
    """List a file's layers, columns, CRS and geometry faults."""
    from geospatreg._render import plain
    from geospatreg.geometry.survey import survey
    from geospatreg.io.reading.read import list_layers
    from geospatreg.io.reading.sources import SeveralLayers

    facts: dict[str, Any] = {"layers": plain(list_layers(source.path, source.xy))}
    try:
        areas = source.read()
    except SeveralLayers:
        pass
    else:
        table = areas.drop(columns=areas.geometry.name)
        facts |= {"rows": len(areas), "geometry": sorted(areas.geom_type.dropna().unique())}
        facts["crs"] = areas.crs and " ".join(
            [
                areas.crs.name,
                *(f"({':'.join(code)})" for code in [areas.crs.to_authority()] if code),
            ]
        )
        facts["columns"] = [
            {
                "name": name,
                "type": str(c.dtype),
                "missing": c.isna().sum(),
                "example": next(iter(c.dropna().head(1)), None),
            }
            for name, c in table.items()
        ]
        facts |= survey(areas, tolerance)
    given.check(
        rules.INFO_ON_THE_DATA,
        has_several_layers="rows" not in facts,
        has_polygons="resolution" in facts,
    )
    Printing(as_json=as_json).show(lambda: facts, lambda: _describe(facts))


def _describe(facts: dict[str, Any]) -> str:
    from geospatreg._naming import AreaNames
    from geospatreg._render import number, text_table

    def some(items: list[Any]) -> str:
        if not items:
            return "none"
        if not isinstance(items[0], list):
            return f"{len(items):,} ({AreaNames.of().some(items)})"
        first, second = zip(*items, strict=True)
        return f"{len(items):,} ({AreaNames.of().pairs(first, second)})"

    lines = {
        "Layers": ", ".join(f"{e['layer']} ({e['geometry'] or 'table'})" for e in facts["layers"])
    }
    if "rows" not in facts:
        return f"Layers: {lines['Layers']}\nChoose one with --layer to see more."
    lines |= {
        "Rows": f"{facts['rows']:,} ({', '.join(facts['geometry'])})",
        "CRS": facts["crs"] or "none",
    }
    lines |= {
        "Bounds": ", ".join(f"{v:.7g}" for v in facts["bounds"]),
        "No geometry": some(facts["no_geometry"]),
    }
    if "resolution" in facts:
        unit, tolerance = facts["length_unit"], facts["suggested_tolerance"]
        lines |= {
            "Resolution": f"{number(facts['resolution'], 3)} {unit}; patterns under twice this "
            "size cannot be seen",
            "On the outer boundary": f"{facts['outer_boundary_share']:.1%} of areas",
            "Touching": f"{count(facts['pairs'], 'pair')}, {facts['mean_neighbors']:.2f} "
            "neighbors per area",
            "Components": f"{facts['components']:,}",
            "Islands": some(facts["islands"]),
            "Invalid areas": some(facts["invalid"]),
            "Overlapping pairs": some(facts["overlaps"]),
            "Identical pairs": some(facts["identical"]),
            "Near misses": some(facts["near_misses"])
            + (f"; try --tolerance {tolerance:g} ({unit})" if tolerance else ""),
        }
    rows = [
        (
            str(c["name"]),
            c["type"],
            f"{c['missing']:,}",
            " ".join(str("" if c["example"] is None else c["example"]).split())[:40],
        )
        for c in facts["columns"]
    ]
    columns = text_table([("column", "type", "missing", "example"), *rows], left=4)
    return "\n".join([*(f"{name + ':':23}{text}" for name, text in lines.items()), "", columns])


def weights(
    source: Source,
    neighbors: Neighbors,
    printing: Writing,
    output: Annotated[
        list[str] | None,
        option(
            "--output",
            "-o",
            metavar="FILE",
            help="A weights file (.gal .gwt .swm .csv), a layer of links (.gpkg .shp ...) or a "
            "drawing of them (.png .svg .pdf). May be repeated.",
        ),
    ] = None,
    order: Annotated[int, option(metavar="K", help="Link the areas exactly K steps apart.")] = 1,
    cumulative: Annotated[
        bool, option("--cumulative", help="With --order, link all up to K steps.")
    ] = False,
    symmetrize: Annotated[
        bool, option("--symmetrize", help="Average the two directions of each link.")
    ] = False,
) -> None:
    """Build spatial weights, and write or draw them."""
    from geospatreg.io.writing.write import LAYER_SUFFIXES, write_layer
    from geospatreg.maps.choropleth import FIGURE_SUFFIXES, save_figure
    from geospatreg.weights.files import FORMATS

    suffixes = dict.fromkeys([*FORMATS, *LAYER_SUFFIXES, *FIGURE_SUFFIXES])
    source, files = printing.places(source, output, suffixes, "links")
    areas = source.read()
    w = neighbors.build(areas)
    w = w if order == 1 else w.order(order, cumulative=cumulative)
    w = w.symmetrize() if symmetrize else w
    for file in files:
        if isinstance(file, Path) and file.suffix.lower() in FORMATS:
            w.write(file, overwrite=printing.overwrite)
        elif figure := figure_file(file):
            save_figure(w.plot(areas), figure, overwrite=printing.overwrite)
        else:
            layer = printing.layer_in(file, "links")
            write_layer(w.to_links(areas), file, layer=layer, overwrite=printing.overwrite)
    printing.show(w.to_dict, w.summary, files)


def map_columns(
    given: Given,
    source: Source,
    columns: Annotated[
        list[str],
        Argument(metavar="COLUMN", help="Several are drawn side by side, on one scale."),
    ],
    printing: Printing,
    output: Annotated[
        list[str],
        option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf. May be repeated."),
    ],
    scheme: Annotated[
        str | None,
        option(
            metavar="NAME",
            help="quantiles, diverging (around zero), categories, equal_interval, fisher_jenks, "
            "std_mean, box_plot and more. By default the column decides.",
        ),
    ] = None,
    k: Annotated[int, Option("--classes", "-k", metavar="N", help="The number of classes.")] = 5,
    breaks: Annotated[
        str | None, option(metavar="A,B,...", help="Class limits of your own.")
    ] = None,
    cmap: Annotated[str | None, option(metavar="NAME", help="A matplotlib color map.")] = None,
    title: Annotated[str | None, option(metavar="TEXT", help="The title.")] = None,
    dpi: Annotated[int, Option(metavar="N", min=20, max=1200, help="Dots per inch.")] = 200,
) -> None:
    """Draw a choropleth of a column."""
    import pandas as pd

    from geospatreg.maps.choropleth import FIGURE_SUFFIXES, choropleth, save_figure, side_by_side
    from geospatreg.maps.classes import Classes, classify
    from geospatreg.models.specification.other_columns import with_expressions

    files = printing.check(output, FIGURE_SUFFIXES)
    areas = with_expressions(source.read(), columns)
    options: dict[str, Any] = {"scheme": scheme, "k": k, "cmap": cmap, "title": title}
    options["breaks"] = None if breaks is None else numbers("--breaks", breaks)
    ax = (
        choropleth(areas, columns[0], **options)
        if len(columns) == 1
        else side_by_side(areas, columns, **options)
    )

    def classes(colors: str | None) -> Classes:
        pooled = pd.concat([areas[column] for column in columns], ignore_index=True)
        return classify(pooled, scheme, k, options["breaks"], colors)

    first = ax[0] if isinstance(ax, list) else ax
    given.check(
        rules.MAP_ON_THE_DATA,
        classes_drawn=lambda: len(classes(cmap).labels),
        has_own_colors=lambda: classes(cmap) == classes(None),
        has_dots=any(file.suffix.lower() == ".png" for file in files) or _holds_image(first),
    )
    for file in files:
        save_figure(ax, file, dpi=dpi, overwrite=printing.overwrite)
    printing.show(lambda: {"files": files}, str, files)


def _holds_image(ax: Any) -> bool:
    """Whether the areas are dots even in an SVG or PDF, as those of a large map are."""
    return bool(ax.images) or any(artist.get_rasterized() for artist in ax.get_children())
