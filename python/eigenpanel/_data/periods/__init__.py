"""Reading periods: their notations, their order and the distances between them."""
