"""The live worker: poll, apply, checkpoint, publish."""
