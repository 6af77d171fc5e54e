"""The QGIS plugin. It runs in QGIS's own Python, and imports only qgis and the standard library."""


def classFactory(iface: object) -> object:
    """What QGIS calls to load a plugin."""
    from .provider import Plugin

    return Plugin()
