"""Reading a table and its design, filling its gaps and centring it; and the record of a fit."""
