"""Questions put to a valued book: a past window, a move, a longer horizon, a trade. None changes anything."""
