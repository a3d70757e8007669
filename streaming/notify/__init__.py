"""From stored alerts to people, and what those people have decided about them."""
