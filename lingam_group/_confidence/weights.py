"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.17,
    "sparsity": 0.78,
    "steps": 0.43,
    "likelihood once repaired": 6.04,
    "sparsity under misfit": 3.72,
    "better as a pair": 1.96,
    "narrower range": 1.12,
    "less related": 1.07,
    "has a stranger": 1.2,
}
