"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.04,
    "sparsity": 0.65,
    "steps": 0.41,
    "likelihood once repaired": 6.07,
    "sparsity under misfit": 3.67,
    "better as a pair": 2.13,
    "narrower range": 0.94,
    "less related": 1.04,
    "has a stranger": 1.28,
}
