"""From what a file holds to line integrals and their geometry. Every guess is recorded."""
