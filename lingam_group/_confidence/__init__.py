"""How sure each direction is. Tables here are [a, b], and positive where ``a`` comes first."""
