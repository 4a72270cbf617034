"""Weights, their errors and effects, for blocks that have been found."""
