"""From a table to the rows that the later stages work on."""
