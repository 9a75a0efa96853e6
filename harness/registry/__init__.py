"""The methods and problems that can be asked for by name, and what they must satisfy."""
