"""What users read: the summary, data frames, exports and warnings. It reads only the Fit."""
