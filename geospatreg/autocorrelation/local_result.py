"""The result of a test that is made for each area."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geospatreg._messages import count
from geospatreg._naming import name_areas
from geospatreg._render import Result, Text, paragraphs, plain, text_table
from geospatreg._types import Axes, Json
from geospatreg.autocorrelation.result import LEVEL
from geospatreg.errors import DataError
from geospatreg.geometry.shapes import Layer
from geospatreg.io.tables.field_names import attach_fields
from geospatreg.io.writing.write import Target, write_output
from geospatreg.maps import charts
from geospatreg.maps.basemap import Basemap
from geospatreg.maps.classes import Classes, confidence_classes
from geospatreg.maps.styled_layer import styled_output
from geospatreg.maps.themes import Picture, Theme
from geospatreg.weights.links import Links
from geospatreg.weights.matching import match

# In standard deviations.
_FAR_OUT = 3.5


@dataclass(frozen=True)
class LocalKind:
    """A local statistic's `name`, its `classes` with "Not significant" last, and its wording.

    `fields` are the names in a layer of its statistic, p-value, q-value and class. `sentence` has
    a place for the number of areas in each class; the last place takes all that are left. The field
    `graded` has the classes of confidence before any correction.
    """

    name: str
    fields: tuple[str, str, str, str]
    classes: Classes
    sentence: str
    subject: str = "Clusters"
    graded: str | None = None


@dataclass(frozen=True, repr=False, eq=False)
class LocalTest(Result):
    """`table` has each area's `statistic`, `p_value`, `q_value` and `cluster`.

    It also has the `value`, standardized, and its `lag`. Islands and dropped rows hold nulls.
    """

    table: pd.DataFrame
    variable: str
    alpha: float
    correction: str
    alternative: str
    permutations: int
    seed: int
    _links: Links
    _kind: LocalKind

    @property
    def name(self) -> str:
        """The statistic's name."""
        return self._kind.name

    @property
    def counts(self) -> dict[str, int]:
        """The number of areas in each class."""
        found = self.table["cluster"].value_counts()
        return {name: int(found.get(name, 0)) for name in self._kind.classes.labels}

    @property
    def _rule(self) -> str:
        return (
            f"false discovery rate {self.alpha:g}"
            if self.correction == "fdr"
            else f"p ≤ {self.alpha:g}, uncorrected"
        )

    @property
    def finding(self) -> str:
        """The counts in a sentence."""
        *found, _ = self.counts.values()
        if not sum(found):
            p = self.table["p_value"].dropna()
            tails = 2 if self.alternative == "two-sided" else 1
            floor = tails / (self.permutations + 1)
            # Far more areas at the smallest possible p than chance would put there.
            if (p < 1.5 * floor).sum() > 2 + 2 * floor * len(p):
                return (
                    f"{self.permutations:,} permutations are too few to show clusters in "
                    f"{self.variable} ({self._rule}), as p cannot go below {floor:.2g}. Use more."
                )
            return (
                f"No neighborhood stands out in {_in_a_phrase(self.variable)} ({self._rule}). "
                f"Before any correction {(p <= LEVEL).sum():,} have p ≤ {LEVEL}, where chance "
                f"would give about {LEVEL * len(p):,.0f}.{self._outlier()}"
            )
        last = self._kind.sentence.count("{}") - 1
        sizes = [
            count(found[0], "area"),
            *(f"{size:,}" for size in [*found[1:last], sum(found[last:])]),
        ]
        counted = self._kind.sentence.format(*sizes)
        before = ""
        if self._kind.graded and self.correction == "fdr":
            sides = self._sides[self.table["p_value"] <= self.alpha]
            hot, cold = (sides > 0).sum(), (sides < 0).sum()
            before = f" Before that correction, {hot:,} are hot and {cold:,} cold."
        return f"{self.variable} has {counted} ({self._rule}).{before}{self._outlier()}"

    @property
    def _sides(self) -> pd.Series:
        """1 for hot and -1 for cold. A peak among low neighbors is neither, and nor is a pit."""
        own, around = np.sign(self.table["statistic"]), np.sign(self.table["lag"])
        return own * (own == around)

    def _outlier(self) -> str:
        """A sentence, if one value is far beyond all others and is in no cluster."""
        values = self.table["value"].dropna()
        area, next_most = values.abs().nlargest(2).index
        is_far = abs(values[area]) > max(_FAR_OUT, 1.5 * abs(values[next_most]))
        if not is_far or self.table["cluster"][area] != self._kind.classes.labels[-1]:
            return ""
        side = "above" if values[area] > 0 else "below"
        return (
            " This test is about neighborhoods, and does not find single outliers. There is one: "
            f"{name_areas([area], self._links)}, at {abs(values[area]):.1f} standard deviations "
            f"{side} the mean."
        )

    def _settings(self) -> Json:
        names = ("name", "variable", "alpha", "correction", "alternative", "permutations", "seed")
        return {name: getattr(self, name) for name in names}

    def to_dict(self) -> Json:
        """The settings, the counts, and a row for each area."""
        table = (
            self.table.rename_axis("id").reset_index()
            if self.table.index.nlevels == 1
            else self.table.reset_index()
        )
        return plain(
            {**self._settings(), "finding": self.finding, "counts": self.counts, "table": table}
        )

    def summary(self) -> Text:
        """The counts and the finding."""
        table = text_table([("cluster", "areas"), *((k, f"{v:,}") for k, v in self.counts.items())])
        head = (
            f"{self.name} of {_in_a_phrase(self.variable)} ({self.alternative}, "
            f"{self.permutations:,} "
            "permutations)"
        )
        return Text("\n".join([head, table, paragraphs([self.finding])]))

    def _fields(self, areas: pd.DataFrame) -> pd.DataFrame:
        match(self._links, areas)
        if not areas.index.isin(self.table.index).any():
            raise DataError("The layer's index has none of the tested IDs. Pass the tested layer.")
        columns = self.table[["statistic", "p_value", "q_value", "cluster"]]
        fields = columns.set_axis(self._kind.fields, axis=1)
        if self._kind.graded:
            grade = sum(columns["p_value"] <= level for level in (0.1, 0.05, 0.01))
            codes = (3 - grade * self._sides).fillna(-1).astype(int)
            fields[self._kind.graded] = pd.Categorical.from_codes(
                codes, confidence_classes().labels
            )
        return fields

    def to_layer(self, areas: pd.DataFrame) -> pd.DataFrame:
        """The layer with the statistic, p, q and class added, such as `lisa_i` to `lisa_class`."""
        return attach_fields(areas, self._fields(areas))[0]

    def save(
        self,
        path: Target,
        areas: pd.DataFrame,
        *,
        layer: str | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write `to_layer(areas)`, styled as a cluster map."""
        styles = {self._kind.fields[-1]: (self._kind.subject, self._kind.classes)}
        if self._kind.graded:
            styles[self._kind.graded] = ("Confidence, uncorrected", confidence_classes())
        output = styled_output(areas, self._fields(areas), styles, self._settings())
        write_output(output, path, layer=layer, overwrite=overwrite)

    def plot(self, areas: Layer, ax: Axes | None = None) -> Axes:
        """Draw the cluster map, and return the axes."""
        basemap = Basemap(areas)
        self._fields(areas)
        return cluster_picture(self).draw(basemap, areas.index, None if ax is None else [ax])[0]


@dataclass(frozen=True, repr=False, eq=False)
class LocalMoran(LocalTest):
    """A `LocalTest` that also has a scatter plot."""

    def scatter(self, ax: Axes | None = None) -> Axes:
        """Draw the Moran scatter plot, and return the axes."""
        return charts.moran_scatter(*scatter_values(self), ax)


def _in_a_phrase(name: str) -> str:
    """A name such as "The rate of deaths", for the middle of a sentence."""
    return f"t{name[1:]}" if name.startswith("The ") else name


def cluster_picture(local: LocalTest) -> Picture:
    """The cluster map."""
    title = f"{local._kind.subject} of {_in_a_phrase(local.variable)}\n{local.name}, {local._rule}"
    theme = Theme(title, "Cluster", local._kind.classes)
    return Picture("clusters", title, theme, {"": local.table["cluster"]})


def scatter_values(local: LocalMoran) -> tuple[np.ndarray, np.ndarray, pd.Series, str]:
    """What the scatter plot shows: the values, their lags, their clusters, and their name."""
    table = local.table.dropna(subset="value").reset_index(drop=True)
    z, lag = table["value"].to_numpy(), table["lag"].fillna(0).to_numpy()
    return z, lag, table["cluster"], local.variable
