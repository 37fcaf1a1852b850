"""Instrumental variables with interactive fixed effects (LS-MD)."""
