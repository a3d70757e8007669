"""Publishing what checkpoints have stored. Each topic goes its own way, so that none holds up another."""
