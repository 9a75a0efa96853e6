"""Users' tables, model files and arguments, read into tasks, arrays and expressions."""
