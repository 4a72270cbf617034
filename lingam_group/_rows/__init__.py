"""From a table to the rows that the stages work on: complete, centred and arranged."""
