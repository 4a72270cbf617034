"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -7.5,
    "clean cuts": 2.22,
    "amid edges that fit": 1.19,
    "focus": 0.47,
    "angle": 4.83,
    "outlives repair": 0.63,
    "stands out of a shared scale": 0.8,
    "passed-on parents": 0.56,
    "rotation beats repair": 0.56,
    "lone bend": 11.53,
    "slight amid misfit": -1.3,
    "slight mixture": -0.93,
    "non-Gaussian": -0.7,
    "non-Gaussian table": -0.97,
    "discrete": -1.04,
    "swallowed": -1.01,
}

ITEMS = {
    "constant": -4.17,
    "likeness": 6.79,
    "passes the test": -0.88,
    "no other tie": -2.1,
}
