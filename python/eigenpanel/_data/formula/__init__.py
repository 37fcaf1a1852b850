"""From formula text and a frame to named columns."""
