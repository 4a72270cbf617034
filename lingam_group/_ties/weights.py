"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -7.39,
    "clean cuts": 2.52,
    "amid edges that fit": 1.15,
    "focus": 0.6,
    "angle": 4.9,
    "outlives repair": 0.63,
    "stands out of a shared scale": 0.71,
    "passed-on parents": 0.6,
    "rotation beats repair": 0.56,
    "lone bend": 10.43,
    "slight amid misfit": -1.32,
    "slight mixture": -0.85,
    "non-Gaussian": -0.68,
    "non-Gaussian table": -0.95,
    "discrete": -1.42,
    "swallowed": -0.93,
}

ITEMS = {
    "constant": -3.91,
    "likeness": 6.6,
    "passes the test": -0.75,
    "no other tie": -1.48,
}
