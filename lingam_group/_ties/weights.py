"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -6.75,
    "clean cuts": 2.83,
    "focus": 0.55,
    "angle": 4.98,
    "outlives repair": 0.49,
    "stands out": 0.25,
    "stands out of a shared scale": 0.84,
    "passed-on parents": 0.53,
    "rotation beats repair": 0.69,
    "lone bend": 7.1,
    "slight amid misfit": -1.36,
    "slight mixture": -0.68,
    "non-Gaussian": -0.72,
    "non-Gaussian table": -0.58,
    "discrete": -1.13,
    "swallowed": -1.16,
}

ITEMS = {
    "constant": -3.97,
    "likeness": 6.61,
    "passes the test": -0.72,
    "no other tie": -1.44,
}
