"""The posterior: the likelihood, its compression, and the sampler."""
