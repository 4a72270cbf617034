"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -6.82,
    "clean cuts": 2.22,
    "focus": 0.64,
    "angle": 4.84,
    "outlives repair": 0.47,
    "stands out": 0.4,
    "stands out of a shared scale": 0.65,
    "passed-on parents": 0.61,
    "rotation beats repair": 0.66,
    "lone bend": 8.63,
    "slight amid misfit": -1.37,
    "slight mixture": -0.66,
    "non-Gaussian": -0.72,
    "non-Gaussian table": -0.84,
    "discrete": -1.18,
    "swallowed": -0.92,
}

ITEMS = {
    "constant": -3.89,
    "likeness": 6.6,
    "passes the test": -0.75,
    "no other tie": -1.51,
}
