"""Arrays whose lines have resistance: their exact circuit, and how to make up for it."""
