"""The nightly revalidation behind `bubblewatch nightly`. run.py lists its parts in order."""
