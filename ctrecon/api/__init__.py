"""What the public functions and the commands do, by joining the other packages."""
