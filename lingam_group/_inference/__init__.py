"""Given the blocks: edges, standard errors, effects and the latent model of the scales."""
