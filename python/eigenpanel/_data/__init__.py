"""From what users bring to a checked grid of entities by periods."""
