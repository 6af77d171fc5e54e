"""Names for the types that annotations share. Slow libraries load only for the type checker."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.axes import Axes as Axes
    from numpy.typing import ArrayLike

    # A column of the layer, or one value for each area in the order of the weights.
    Values: TypeAlias = pd.Series | ArrayLike
    # One number, or an array of them, as numpy's functions take either.
    Real: TypeAlias = float | np.floating | np.ndarray
else:
    Axes = Values = Real = Any

# What `to_dict()` gives: JSON's types, nested.
Json: TypeAlias = dict[str, Any]
