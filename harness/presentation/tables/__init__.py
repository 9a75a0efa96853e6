"""Results as tables of plain text, and the Markdown and LaTeX of such tables."""
