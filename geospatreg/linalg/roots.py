"""The zero of a function of one number.

scipy has this, but importing its optimizers takes longer than most fits do.
"""

from collections.abc import Callable


def zero_between(f: Callable[[float], float], a: float, b: float, tolerance: float) -> float:
    """A point within `tolerance` of where f changes sign, given that f(a) and f(b) differ in it.

    Chandrupatla's (1997) method: inverse quadratic interpolation where that is safe, else halving.

    >>> round(zero_between(lambda x: x * x - 2, 0, 2, 1e-13), 12)
    1.414213562373
    """
    f_a, f_b, share = f(a), f(b), 0.5
    while f_a and f_b and abs(b - a) > tolerance:
        least = min(tolerance / abs(b - a) / 2, 0.5)
        x = a + min(max(share, least), 1 - least) * (b - a)
        if x in (a, b):
            break
        # a is always the newest point, b the other end of the bracket, and c the one dropped.
        f_x = f(x)
        if (f_x > 0) == (f_a > 0):
            c, f_c = a, f_a
        else:
            c, f_c, b, f_b = b, f_b, a, f_a
        a, f_a, share = x, f_x, 0.5
        along, rise = (a - b) / (c - b), (f_a - f_b) / (f_c - f_b)
        if rise * rise < along and (1 - rise) * (1 - rise) < 1 - along:
            share = f_a / (f_b - f_a) * f_c / (f_b - f_c)
            share += (c - a) / (b - a) * f_a / (f_c - f_a) * f_b / (f_c - f_b)
    return a if abs(f_a) < abs(f_b) else b
