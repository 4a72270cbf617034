"""What lies within a block: ordinary edges, feedback and hidden causes.

With earlier blocks regressed out, a block is (I - B) x = e. The disturbances e fall into
independent groups: one variable each, except where a hidden cause joins several.
"""
