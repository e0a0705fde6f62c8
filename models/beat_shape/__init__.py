"""A patient's beat families, and the ten Gaussians that make each. See CARD.md."""
