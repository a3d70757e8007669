"""The bubble tests' results as tables and charts, for a notebook and for the `test` command alike."""
