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
    "constant": -7.57,
    "size": 3.04,
    "great size": -1.53,
    "size amid hard passes": 1.05,
    "size of a mixture": 0.96,
    "stands out once repaired": 2.09,
    "curve in the parents": -1.94,
    "bend": -1.63,
    "lone bend": 7.68,
    "passed-on parents": 0.89,
    "swallowed": -1.13,
    "clean cuts": 1.41,
    "non-Gaussian": -0.98,
    "non-Gaussian table": -0.95,
    "discrete": -3.21,
    "discrete table": 1.98,
    "serial rows": -1.02,
}

LIKENESS = {
    "constant": -1.34,
    "same shape": 1.28,
    "same relations": 0.74,
    "edge": 0.61,
    "correlation": 0.73,
}

FACTOR = {
    "constant": -5.65,
    "loss": -2.71,
    "columns": 1.2,
    "several factors": 1.09,
    "one factor fits": 0.64,
    "least uniqueness": 10.98,
    "same relations": 1.01,
    "other steps": -5.42,
    "closest partners": 2.32,
    "one leads": -1.53,
}

DIRECTION = {
    "unrelated to another": 0.51,
    "lower kurtosis": 0.85,
    "fewer values": 0.9,
    "likelihood": 0.83,
    "sparsity": 0.56,
    "as climbed": 0.5,
    "better as a pair": 0.94,
    "flexible likelihood": 0.33,
}
