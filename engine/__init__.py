"""Incremental numerics: bars, detectors, calibration, episodes and risk. No I/O and no clock."""
