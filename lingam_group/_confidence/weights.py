"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.23,
    "sparsity": 0.74,
    "steps": 0.56,
    "path found": 0.94,
    "margin over misfit": 2.83,
    "sparsity under misfit": 2.37,
    "better as a pair": 2.22,
    "narrower range": 1.32,
    "less related": 1.21,
    "has a stranger": 0.69,
}
