"""Classes as a renderer of Esri's Cartographic Information Model (github.com/Esri/cim-spec)."""

import math

from geospatreg._types import Json
from geospatreg.maps.classes import Look

# The first and last class are open. ArcGIS wants ends, so they are far beyond any real value.
_FAR = 1e30


def renderer(look: Look, heading: str, field: str) -> Json:
    """Class breaks for numbers, or unique values for categories. Nulls get the default symbol."""
    classes = look.classes
    entries = [
        {"label": label, "patch": "Default", "symbol": _symbol(look, color)}
        for label, color in zip(classes.labels, classes.colors, strict=True)
    ]
    no_data, grey = classes.legend()[-1]
    default = {
        "useDefaultSymbol": len(look.legend) > len(entries),
        "defaultLabel": no_data,
        "defaultSymbol": _symbol(look, grey),
    }
    if classes.categories is None:
        return {
            "type": "CIMClassBreaksRenderer",
            "classBreakType": "GraduatedColor",
            "classificationMethod": "Manual",
            "field": field,
            "heading": heading,
            "minimumBreak": -_FAR,
            "showInAscendingOrder": True,
            "breaks": [
                {"type": "CIMClassBreak", **entry, "upperBound": edge}
                for entry, edge in zip(entries, [*classes.breaks, _FAR], strict=True)
            ],
            **default,
        }
    members = [
        {
            "type": "CIMUniqueValueClass",
            **entry,
            "visible": True,
            "values": [{"type": "CIMUniqueValue", "fieldValues": [_as_text(value)]}],
        }
        for entry, value in zip(entries, classes.categories, strict=True)
    ]
    group = {"type": "CIMUniqueValueGroup", "heading": heading, "classes": members}
    return {"type": "CIMUniqueValueRenderer", "fields": [field], "groups": [group], **default}


def _as_text(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _color(color: str) -> Json:
    return {"type": "CIMRGBColor", "values": [*bytes.fromhex(color[1:]), 100]}


def _stroke(color: str, points: float) -> Json:
    return {"type": "CIMSolidStroke", "enable": True, "width": points, "color": _color(color)}


def _symbol(look: Look, color: str) -> Json:
    fill = {"type": "CIMSolidFill", "enable": True, "color": _color(color)}
    area = {
        "type": "CIMPolygonSymbol",
        "symbolLayers": [_stroke(look.outline or color, 0.25), fill],
    }
    symbols = {
        0: {"type": "CIMPointSymbol", "symbolLayers": [_disc(area)]},
        1: {"type": "CIMLineSymbol", "symbolLayers": [_stroke(color, 0.85)]},
        2: area,
    }
    return {"type": "CIMSymbolReference", "symbol": symbols[look.dimension]}


def _disc(area: Json) -> Json:
    """A marker of 2 mm. Outer rings run clockwise."""
    angles = [-2 * math.pi * step / 16 for step in (*range(16), 0)]
    ring = [[round(math.cos(angle), 3), round(math.sin(angle), 3)] for angle in angles]
    return {
        "type": "CIMVectorMarker",
        "enable": True,
        "size": 5.7,
        "frame": {"xmin": -1, "ymin": -1, "xmax": 1, "ymax": 1},
        "respectFrame": True,
        "markerGraphics": [
            {"type": "CIMMarkerGraphic", "geometry": {"rings": [ring]}, "symbol": area}
        ],
    }
