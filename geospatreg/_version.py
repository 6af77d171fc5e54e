__version__ = "0.1.0"

# Stamped on every file we write. Raise it when a stored field changes its name or meaning.
FORMAT_VERSION = 1

# The default seed. Stored results depend on it, so it is as fixed as the format.
SEED = 1980
