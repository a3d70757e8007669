"""Ratios, spreads and baskets: symbols whose closes are worked out from those of others, their legs."""
