"""Synthetic galaxies: priors, histories, synthesis, the sample and its noise."""
