"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.08,
    "sparsity": 0.6,
    "steps": 0.4,
    "likelihood once repaired": 5.84,
    "sparsity under misfit": 4.13,
    "better as a pair": 2.14,
    "narrower range": 0.91,
    "less related": 1.06,
    "has a stranger": 1.25,
}
