"""Written by ``calibration/directions.py``; fit again rather than edit."""

DIRECTION = {
    "likelihood": 1.17,
    "sparsity": 0.65,
    "steps": 0.44,
    "likelihood once repaired": 6.24,
    "sparsity under misfit": 3.65,
    "better as a pair": 2.16,
    "narrower range": 0.93,
    "less related": 1.03,
    "has a stranger": 1.27,
}
