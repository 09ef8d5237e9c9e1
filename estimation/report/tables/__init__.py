"""Tables as text, for the page and the terminal."""
