"""Ex-post econometrics on files, arrays and pandas objects."""
