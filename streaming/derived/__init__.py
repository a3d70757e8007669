"""Ratios, spreads and baskets in the service: a keeper writes their closes onto the tick topic."""
