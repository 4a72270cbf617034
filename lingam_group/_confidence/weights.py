"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.08,
    "sparsity": 0.6,
    "steps": 0.4,
    "likelihood once repaired": 6.09,
    "sparsity under misfit": 4.12,
    "better as a pair": 2.14,
    "narrower range": 0.91,
    "less related": 1.07,
    "has a stranger": 1.24,
}
