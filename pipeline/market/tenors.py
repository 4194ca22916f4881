"""Times to maturity, as the columns of a curve are headed."""

_PER_YEAR = {"D": 365, "W": 365 / 7, "M": 12, "Y": 1}


def years_of(label: str) -> float:
    """Of a tenor as factors spell it: 91D, 2W, 3M or 10Y."""
    return float(label[:-1]) / _PER_YEAR[label[-1]]
