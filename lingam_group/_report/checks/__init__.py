"""Reasons to doubt a fit or an answer, as messages. No check changes a result.

`catalogue` lists the checks that every fit runs, and `findings` holds what they read. Each of the
other modules holds the checks on one subject.
"""
