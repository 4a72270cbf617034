"""From rows to ordered blocks. `discover.py` takes the steps in order."""
