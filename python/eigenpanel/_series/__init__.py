"""The perturbation series of the profile objective."""
