"""From the columns of a fetch to ticks, control records and refusals."""
