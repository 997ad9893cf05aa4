"""Time and memory: of every command, and beside peers."""
