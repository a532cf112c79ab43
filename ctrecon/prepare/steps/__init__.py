"""One file for each step of preparation, and the table that orders them."""
