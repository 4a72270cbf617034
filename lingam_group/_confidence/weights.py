"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.2,
    "sparsity": 0.76,
    "steps": 0.31,
    "path found": 1.98,
    "margin over misfit": 1.21,
    "sparsity under misfit": 1.78,
    "better as a pair": 2.26,
    "narrower range": 0.91,
    "less related": 0.98,
    "has a stranger": 0.93,
}
