"""From any of QGIS's layers to a file that the command line can read."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessingException,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from . import values
from .versions import KEEP_INVALID

# geospatreg names rows by this field, and leaves it out of its results. A GeoPackage's own key
# would not do: QGIS gives negative IDs to features that are not yet saved.
_FEATURE_IDS = "geospatreg_feature_id"


def file_stem(name: str) -> str:
    """A layer's name as that of a file or table."""
    return re.sub(r"[^\w -]+", "_", name).strip("_ -")[:60] or "layer"


def exported_names(source: Any) -> dict[str, str]:
    """Each field's name in the file. It has nothing that could end a quoted name in a formula."""
    own = source.fields().names()
    names: dict[str, str] = {}
    for name in own:
        safe = re.sub(r"[`\\\x00-\x1f]", "_", name)
        taken = {text.lower() for text in (*names.values(), _FEATURE_IDS)}
        while safe.lower() in taken or (safe != name and safe in own):
            safe += "_"
        names[name] = safe
    return names


def _features(source: Any) -> Any:
    """In the order of their IDs, since a selection comes in none."""
    # Invalid polygons are for geospatreg to deal with. Processing would stop at the first.
    return source.getFeatures(QgsFeatureRequest().addOrderBy("$id"), KEEP_INVALID)


def feature_ids(source: Any) -> list[int]:
    """The feature of each row of the copy."""
    return [feature.id() for feature in _features(source)]


def export(
    source: Any,
    names: Mapping[str, str],
    folder: Path,
    context: Any,
    feedback: Any,
    copied: Callable[[int], None],
) -> Path:
    """Write the features that the user chose, with joined and virtual fields, as a GeoPackage.

    `copied` is told the percentage that is done.
    """
    fields, stored = QgsFields(), []
    for field in source.fields():
        if names[field.name()] != field.name():
            feedback.pushWarning(
                f"The field {field.name()} is called {names[field.name()]} in the results."
            )
        stored.append(values.storable(field, names[field.name()], feedback.pushWarning))
        fields.append(stored[-1].field)
    fields.append(values.whole_numbers(_FEATURE_IDS))
    key, shape = "fid_row", "geom"
    while {key, shape} & {name.lower() for name in names.values()}:
        key, shape = f"{key}_", f"{shape}_"
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName, options.fileEncoding = "GPKG", "input", "UTF-8"
    options.layerOptions = [f"FID={key}", f"GEOMETRY_NAME={shape}", "SPATIAL_INDEX=NO"]
    kind, file = source.wkbType(), folder / f"{file_stem(source.sourceName())}.gpkg"
    if not QgsWkbTypes.displayString(kind).startswith("Point"):
        kind = QgsWkbTypes.multiType(kind)
    writer = QgsVectorFileWriter.create(
        str(file), fields, kind, source.sourceCrs(), context.transformContext(), options
    )
    total = source.featureCount()  # negative if the provider cannot tell
    times: dict[int, list[str | None]] = {i: [] for i, how in enumerate(stored) if how.is_time}
    try:
        if writer.hasError():
            raise QgsProcessingException(f"Could not copy the layer: {writer.errorMessage()}")
        for done, feature in enumerate(_features(source)):
            if feedback.isCanceled():
                break
            if done % 1000 == 0 and done < total:
                copied(100 * done // total)
            copy = QgsFeature(fields)
            copy.setGeometry(feature.geometry())
            row = [how.convert(feature[i]) for i, how in enumerate(stored)]
            copy.setAttributes([*row, feature.id()])
            for i, texts in times.items():
                texts.append(values.exact_time(row[i]))
            if not writer.addFeature(copy) or writer.hasError():
                raise QgsProcessingException(
                    f"Could not copy feature {feature.id()}: {writer.errorMessage()}"
                )
        if not writer.flushBuffer():
            raise QgsProcessingException(f"Could not copy the layer: {writer.errorMessage()}")
    finally:
        del writer  # closes the file
    _mark_as_json(file, [how.field.name() for how in stored if how.is_json])
    _restore_times(file, {stored[i].field.name(): texts for i, texts in times.items()})
    return file


def _restore_times(file: Path, times: Mapping[str, list[str | None]]) -> None:
    """The writer of older QGIS versions drops milliseconds and time zones."""
    with closing(sqlite3.connect(file)) as db, db:
        for name, texts in times.items():
            column = name.replace('"', '""')
            rows = [(text, row) for row, text in enumerate(texts, 1) if text]
            db.executemany(f'UPDATE input SET "{column}" = ? WHERE rowid = ?', rows)


def _mark_as_json(file: Path, names: list[str]) -> None:
    """As the GeoPackage standard does. The writer of older QGIS versions cannot."""
    with closing(sqlite3.connect(file)) as db, db:
        db.execute(
            "CREATE TABLE IF NOT EXISTS gpkg_data_columns (table_name TEXT, column_name TEXT,"
            " name TEXT, title TEXT, description TEXT, mime_type TEXT, constraint_name TEXT)"
        )
        db.executemany(
            "INSERT INTO gpkg_data_columns (table_name, column_name, mime_type)"
            " VALUES ('input', ?, 'application/json')",
            [(name,) for name in names],
        )
