"""Written by ``calibration/ties.py``; fit again rather than edit."""

DEPENDENT = {
    "constant": -6.79,
    "clean cuts": 2.85,
    "focus": 0.56,
    "angle": 4.95,
    "outlives repair": 0.5,
    "stands out": 0.29,
    "stands out of a shared scale": 0.84,
    "passed-on parents": 0.53,
    "rotation beats repair": 0.69,
    "lone bend": 7.49,
    "slight amid misfit": -1.32,
    "slight mixture": -0.7,
    "non-Gaussian": -0.73,
    "non-Gaussian table": -0.56,
    "discrete": -1.0,
    "swallowed": -1.16,
}

ITEMS = {
    "constant": -3.95,
    "likeness": 6.64,
    "passes the test": -0.73,
    "no other tie": -1.5,
}
