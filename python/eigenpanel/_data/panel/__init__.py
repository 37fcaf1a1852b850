"""From arrays, frames or a formula to a checked grid of entities by periods."""
