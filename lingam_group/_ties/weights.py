"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -7.48,
    "clean cuts": 2.15,
    "amid edges that fit": 1.22,
    "focus": 0.48,
    "angle": 4.74,
    "outlives repair": 0.62,
    "stands out of a shared scale": 0.8,
    "passed-on parents": 0.55,
    "rotation beats repair": 0.56,
    "lone bend": 11.53,
    "slight amid misfit": -1.24,
    "slight mixture": -0.93,
    "non-Gaussian": -0.71,
    "non-Gaussian table": -0.96,
    "discrete": -1.07,
    "swallowed": -1.0,
}

ITEMS = {
    "constant": -4.17,
    "likeness": 6.77,
    "passes the test": -0.87,
    "no other tie": -2.14,
}
