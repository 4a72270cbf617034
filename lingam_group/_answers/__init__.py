"""Answers to questions about a fitted graph: effects, settings, mediation and root causes."""
