"""The errors and warnings that geospatreg raises."""


class GeospatregError(Exception):
    """A problem with the input. The message names the cause and the fix."""


class FileError(GeospatregError):
    """A file is missing, unreadable, or cannot be written as asked."""


class DataError(GeospatregError, ValueError):
    """Columns, values, geometry, weights or options cannot be used as given."""


class TooLargeError(GeospatregError):
    """A request is past a stated limit, and was refused before any work began."""


class GeospatregWarning(UserWarning):
    """The work went ahead, but the result needs reading with care."""


class DataWarning(GeospatregWarning):
    """Rows were dropped, or values were guessed at or look suspect."""


class GeometryWarning(GeospatregWarning):
    """The geometry has faults, or its units are unknown."""


class IslandWarning(GeospatregWarning):
    """Some areas have no neighbors."""


class ModelWarning(GeospatregWarning):
    """An estimate is at a bound, not unique, or otherwise doubtful."""


class OutputWarning(GeospatregWarning):
    """A file format forced a field to be renamed or a value to change."""
