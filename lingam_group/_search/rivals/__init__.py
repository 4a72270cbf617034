"""Rival explanations: a tie stands only if ordinary misfit does not explain it."""
