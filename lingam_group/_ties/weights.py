"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -7.25,
    "clean cuts": 2.21,
    "amid edges that fit": 1.13,
    "focus": 0.45,
    "angle": 4.84,
    "outlives repair": 0.62,
    "stands out of a shared scale": 0.81,
    "passed-on parents": 0.55,
    "rotation beats repair": 0.57,
    "lone bend": 11.69,
    "slight amid misfit": -1.09,
    "slight mixture": -0.97,
    "non-Gaussian": -0.72,
    "non-Gaussian table": -0.86,
    "discrete": -1.03,
    "swallowed": -0.96,
}

ITEMS = {
    "constant": -4.2,
    "likeness": 6.78,
    "passes the test": -0.88,
    "no other tie": -2.11,
}
