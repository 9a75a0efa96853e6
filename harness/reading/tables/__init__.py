"""Users' tables, from any kind of file to columns of numbers, times and labels."""
