"""A file a detector, the ensemble that runs them, and their calibration."""
