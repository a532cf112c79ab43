"""From prepared projections to pictures, one file a method. Nothing here touches a file or prints."""
