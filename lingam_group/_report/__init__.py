"""What users read: warnings, the summary, data frames and exported graphs.

The summary, frames and exports are functions of the `Fit`, and `stability` sums up the resamples
of a bootstrap. The checks, which write the warnings and notes, read the rows too. Nothing here
changes a fit.
"""
