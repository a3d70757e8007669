"""Hundreds of faults on three brokers and a replicated Redis, against an undisturbed run."""
