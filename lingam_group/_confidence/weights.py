"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.11,
    "sparsity": 0.79,
    "steps": 0.3,
    "path found": 2.2,
    "margin over misfit": 0.78,
    "sparsity under misfit": 4.27,
    "better as a pair": 2.36,
    "narrower range": 0.91,
    "less related": 1.1,
    "has a stranger": 1.14,
}
