"""Written by ``python calibration/refit.py --write``; fit again rather than edit."""

AIMED = {
    "symmetric": [
        0.43,
        1.0,
        0.23,
        0.93,
        0.03,
        0.03,
        0.03,
        0.15,
        0.04,
        0.14,
        0.03,
        0.03,
        0.09,
        0.03,
        0.04,
        0.19,
    ],
    "skewed": [
        1.0,
        0.83,
        0.18,
        0.93,
        0.21,
        0.05,
        0.27,
        0.17,
        0.03,
        0.21,
        0.03,
        0.03,
        0.71,
        0.48,
        0.6,
        0.16,
    ],
}

FAILED_TEST = {
    "constant": -8.06,
    "size": 3.56,
    "great size": -1.6,
    "size amid hard passes": 0.81,
    "size of a mixture": 0.96,
    "stands out once repaired": 1.67,
    "curve in the parents": -2.0,
    "passed-on parents": 0.65,
    "swallowed": -1.06,
    "clean cuts": 1.59,
    "non-Gaussian": -1.06,
    "non-Gaussian table": -0.89,
    "discrete": -3.09,
    "discrete table": 1.85,
    "serial rows": -1.09,
}

LIKENESS = {
    "constant": -1.33,
    "same shape": 1.29,
    "same relations": 0.74,
    "edge": 0.61,
    "correlation": 0.72,
}

FACTOR = {
    "constant": -3.3,
    "gain": 0.42,
    "columns": 0.85,
    "same relations": 1.52,
    "correlation": -6.49,
    "closest partners": 5.64,
    "stay mates": 0.58,
    "one leads": -2.13,
}

DIRECTION = {
    "unrelated to another": 0.74,
    "lower kurtosis": 0.88,
    "fewer values": 0.95,
    "likelihood": 0.92,
    "sparsity": 0.54,
    "as climbed": 0.62,
    "better as a pair": 0.89,
    "flexible likelihood": 0.4,
}
