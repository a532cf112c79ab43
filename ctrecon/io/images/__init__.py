"""The formats in which a file holds one image or a few, so that a folder of such files is a scan."""
