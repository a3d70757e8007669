"""Groups of symbols: their index, breadth and correlation, their broad moves, and an alert's context."""
