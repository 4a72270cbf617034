"""What follows from a block order: edges, effects, exports, the summary and warnings."""
