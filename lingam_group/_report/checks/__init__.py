"""Reasons to doubt a fit or an answer, as messages. No check changes a result."""
