"""Text, tables, figures and the web page. Only this layer and the command print or draw."""
