"""The flat causal order, and the likelihoods that score one."""
