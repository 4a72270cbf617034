"""One score for each direction, which orients the blocks and gives the confidence."""
