"""Weighs each tie: is a hidden cause or feedback behind it, or only ordinary misfit?"""
