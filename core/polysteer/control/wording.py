"""Numbers in a reply's text."""

import numpy as np


def plain(number: float) -> str:
    """Return `number` to six digits, without the exponent notation that some PLCs misread."""
    if abs(number) >= 1e18:
        return "an enormous number" if number > 0 else "an enormous negative number"
    return np.format_float_positional(round(number, 30), 6, fractional=False, trim="-")
