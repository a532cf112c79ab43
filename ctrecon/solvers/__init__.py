"""From prepared projections to pictures. Nothing here touches a file or prints."""
