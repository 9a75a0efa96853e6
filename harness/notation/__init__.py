"""Numbers and lists of seeds as text."""
