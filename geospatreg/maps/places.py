"""What to call an inset."""

import numpy as np
import pandas as pd

from geospatreg.maps.layout import Frame

# Outlying parts that national maps often have, and a box around each: west, south, east, north.
# Longitudes run from 0 to 360, so that no box is cut by the antimeridian.
_PLACES = {
    "Alaska": (172, 51, 231, 72),
    "Hawaii": (181, 18, 206, 29),
    "Puerto Rico": (292, 17.8, 294.85, 18.6),
    "Virgin Is.": (294.85, 17.6, 295.8, 18.8),
    "Guam": (144.5, 13.1, 145.1, 13.8),
    "N. Marianas": (144.8, 14, 146.2, 20.7),
    "Am. Samoa": (188.8, -14.7, 192, -11),
    "Guadeloupe": (298.1, 15.8, 299.1, 16.6),
    "Martinique": (298.7, 14.3, 299.3, 15),
    "French Guiana": (305.3, 2, 308.5, 5.9),
    "Réunion": (55.1, -21.5, 56, -20.8),
    "Mayotte": (44.9, -13.1, 45.4, -12.5),
    "Corsica": (8.5, 41.3, 9.6, 43.1),
    "Balearic Is.": (1.1, 38.6, 4.4, 40.2),
    "Canary Is.": (341.7, 27.5, 346.8, 29.5),
    "Madeira": (342.6, 30, 344.3, 33.2),
    "Azores": (328.6, 36.8, 335.3, 39.8),
    "Galápagos": (267.9, -1.5, 270.9, 1.8),
}
_LONGEST = 22


def inset_label(frame: Frame, table: pd.DataFrame | None) -> str:
    """A well-known place, else a name that the layer gives these rows alone, else coordinates."""
    if frame.degrees is not None and (places := _known_places(frame.degrees)):
        return ", ".join(places) if len(places) < 3 else f"{places[0]} and others"
    if table is not None and frame.rows is not None and (name := _own_name(table, frame.rows)):
        return name if len(name) <= _LONGEST else name[: _LONGEST - 1] + "…"
    if frame.degrees is None or not np.isfinite(frame.degrees).all():
        return "Far-off part"
    lon, lat = frame.degrees[len(frame.degrees) // 2]
    lon = (lon + 180) % 360 - 180
    return f"{abs(lat):.0f}°{'S' if lat < 0 else 'N'} {abs(lon):.0f}°{'W' if lon < 0 else 'E'}"


def _known_places(degrees: np.ndarray) -> list[str]:
    """The places that between them hold every vertex; none if some lie elsewhere."""
    lon, lat = degrees[:, 0] % 360, degrees[:, 1]
    inside = {
        name: (lon >= west) & (lon < east) & (lat >= south) & (lat < north)
        for name, (west, south, east, north) in _PLACES.items()
    }
    if not np.any(list(inside.values()), axis=0).all():
        return []
    return [name for name, vertices in inside.items() if vertices.any()]


def _own_name(table: pd.DataFrame, rows: np.ndarray) -> str | None:
    """Words that all these rows have in one column, and no other row has."""
    for _, column in table.items():
        first = column.iloc[rows[0]]
        if isinstance(first, str) and sum(letter.isalpha() for letter in first) > 3:
            same = np.flatnonzero(column.isin([first]))
            if np.array_equal(same, rows):
                return " ".join(first.split())
    return None
