"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -7.08,
    "clean cuts": 2.69,
    "focus": 0.66,
    "angle": 5.31,
    "outlives repair": 0.61,
    "stands out": 0.14,
    "stands out of a shared scale": 0.55,
    "passed-on parents": 0.55,
    "rotation beats repair": 0.57,
    "lone bend": 9.44,
    "slight amid misfit": -1.62,
    "slight mixture": -0.54,
    "non-Gaussian": -0.73,
    "non-Gaussian table": -0.85,
    "discrete": -1.14,
    "swallowed": -0.98,
}

ITEMS = {
    "constant": -3.89,
    "likeness": 6.6,
    "passes the test": -0.75,
    "no other tie": -1.51,
}
