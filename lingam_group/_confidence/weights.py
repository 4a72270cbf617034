"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.2,
    "sparsity": 0.81,
    "steps": 0.43,
    "likelihood once repaired": 6.24,
    "sparsity under misfit": 3.6,
    "better as a pair": 2.17,
    "narrower range": 0.93,
    "less related": 1.04,
    "has a stranger": 1.27,
}
