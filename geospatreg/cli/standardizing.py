"""The command that standardizes counts by age."""

import re
from typing import TYPE_CHECKING, Annotated

from geospatreg.cli.flag_values import all_words, numbers, words
from geospatreg.cli.flags import Source, option
from geospatreg.cli.output import Writing
from geospatreg.errors import DataError

if TYPE_CHECKING:
    import pandas as pd

Columns = list[str] | None


def standardize(
    source: Source,
    printing: Writing,
    populations: Annotated[
        list[str], option(metavar="A,B,...", help="The population's column for each age group.")
    ],
    cases: Annotated[Columns, option(metavar="A,B,...", help="The same for the cases.")] = None,
    age: Annotated[
        str | None,
        option(
            metavar="COLUMN",
            help="In a long table, the age group. The others are then one column each.",
        ),
    ] = None,
    rates: Annotated[
        str | None,
        option(
            metavar="R,R,...",
            help="Each group's rate for one person, in place of the map's own; or GROUP=R.",
        ),
    ] = None,
    standard: Annotated[
        str | None,
        option(
            metavar="N,N,...",
            help="A standard population, for directly standardized rates; or GROUP=N.",
        ),
    ] = None,
    output: Annotated[
        list[str] | None,
        option("--output", "-o", metavar="FILE", help="The layer to write. May be repeated."),
    ] = None,
) -> None:
    """Add expected counts, and rates that are standardized by age."""
    import pandas as pd

    from geospatreg._render import frame_text
    from geospatreg.counts import expected_counts, standardized_rates
    from geospatreg.counts.rate_fields import relative_classes
    from geospatreg.counts.standardization import by_age
    from geospatreg.io.writing.write import LAYER_SUFFIXES, write_output
    from geospatreg.maps.classes import classify
    from geospatreg.maps.styled_layer import styled_output

    source, files = printing.places(source, output, LAYER_SUFFIXES, "standardized")
    areas, people, events = _tables(source, all_words(populations), all_words(cases), age)
    given = None if rates is None else _by_group("--rates", rates, age)
    fields = expected_counts(events, people, given).to_frame()
    styles = {"expected": ("Expected counts", classify(fields["expected"]))}
    if events is not None:
        direct = (
            standardized_rates(events, people, _by_group("--standard", standard, age))
            if standard
            else None
        )
        fields["observed"] = by_age(events, "cases").sum(axis=1, skipna=False)
        fields["smr"] = fields["observed"] / fields["expected"].where(fields["expected"] > 0)
        styles = {"smr": ("Observed over expected", relative_classes(fields["smr"]))} | styles
        if direct is not None:
            fields[["std_rate", "std_lo", "std_hi"]] = direct[["rate", "lower", "upper"]]
    for file in files:
        layer = styled_output(areas, fields, styles, {"age_groups": list(people.columns)})
        write_output(layer, file, layer=printing.layer_in(file), overwrite=printing.overwrite)
    summary = pd.DataFrame(fields.agg(["count", "min", "median", "max"]).T).astype({"count": int})
    printing.show(
        lambda: {
            "age_groups": people.columns,
            "ids": fields.index,
            "fields": fields.to_dict("list"),
        },
        lambda: frame_text(summary.reset_index(names="field")),
        files,
    )


def _by_group(flag: str, text: str, age: str | None) -> dict[str, float] | list[float]:
    """A number for each age group: by name if they are written GROUP=VALUE, else in order."""
    pairs = [word.rpartition("=") for word in words(text)]
    groups = [group.strip() for group, _, _ in pairs if group]
    texts = [value for _, _, value in pairs]
    if any(re.fullmatch(r"0\d\d", value) for value in texts):
        raise DataError(f"In {flag}, commas part the groups. Write 7000, and not 7,000.")
    values = numbers(flag, ",".join(texts))
    if groups:
        if not len(set(groups)) == len(pairs) == len(values):
            raise DataError(f"In {flag}, write every group once, as GROUP=VALUE, or name none.")
        return dict(zip(groups, values, strict=True))
    if age is not None:
        raise DataError(
            f"A long table's groups have no order, so write {flag} as GROUP=VALUE,GROUP=VALUE."
        )
    return values


def _tables(
    source: Source, populations: list[str], cases: list[str], age: str | None
) -> tuple["pd.DataFrame", "pd.DataFrame", "pd.DataFrame | None"]:
    """The layer with one row for each area, and its people and cases by age group."""
    import pandas as pd

    from geospatreg.models.specification.layout import from_long
    from geospatreg.models.specification.other_columns import with_expressions

    layer = source.read(long=age is not None)
    data = with_expressions(layer, [*populations, *cases])
    if age is None:
        return layer, pd.DataFrame(data[populations]), pd.DataFrame(data[cases]) if cases else None
    if len(populations) != 1 or len(cases) > 1:
        raise DataError("With --age, name one column for --populations and one for --cases.")
    layout = from_long([*populations, *cases], data, age, source.key, "age group")

    def wide(name: str) -> "pd.DataFrame":
        cells = layout.cells[name].to_numpy().reshape(len(layout.areas), -1)
        return pd.DataFrame(cells, layout.areas.index, list(layout.periods))

    areas = layout.areas.drop(columns=data.columns.difference(layer.columns), errors="ignore")
    return areas, wide(populations[0]), wide(cases[0]) if cases else None
