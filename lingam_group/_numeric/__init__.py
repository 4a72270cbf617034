"""General numerical routines, which know nothing of data frames or of the search for blocks.

Unless a docstring says otherwise, data have the shape (n_variables, n_rows), and a matrix over
pairs of variables is indexed [to, from]: entry [i, j] belongs to the edge from j to i.
"""
