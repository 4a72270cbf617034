"""Weighs each tie: whether a hidden cause or feedback is behind it, or only misfit."""
