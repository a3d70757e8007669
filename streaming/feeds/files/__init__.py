"""Price files and folders as live sources: what `watch` does when they change."""
