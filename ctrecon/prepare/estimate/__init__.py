"""What is found from the data themselves."""
