"""How sure each direction is. It reads what was found, and changes nothing."""
