"""What the user hands in: tables, parameters and prior knowledge, read and checked."""
