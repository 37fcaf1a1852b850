"""Tests on a single variable of a panel: for unit roots, and for dependence between entities."""
