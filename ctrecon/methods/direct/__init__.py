"""What the methods that invert the data in one pass share."""
