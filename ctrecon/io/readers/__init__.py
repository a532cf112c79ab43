"""One file for each instrument or format, and the table that picks among them."""
