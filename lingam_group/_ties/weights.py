"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -7.14,
    "clean cuts": 3.26,
    "focus": 0.65,
    "angle": 4.77,
    "outlives repair": 0.58,
    "stands out": 0.28,
    "stands out of a shared scale": 0.48,
    "passed-on parents": 0.6,
    "rotation beats repair": 0.58,
    "lone bend": 9.41,
    "slight amid misfit": -1.72,
    "slight mixture": -0.88,
    "non-Gaussian": -0.7,
    "non-Gaussian table": -0.89,
    "discrete": -1.37,
    "swallowed": -0.92,
}

ITEMS = {
    "constant": -3.91,
    "likeness": 6.6,
    "passes the test": -0.75,
    "no other tie": -1.48,
}
