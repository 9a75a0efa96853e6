"""Scripts that install, check and document the project. They are not in the wheel."""
