"""Files in and out. Readers are lazy, and writers leave a whole file or none."""
