"""General numerics, which know nothing of tables or searches."""
