"""What the status pages and the condition report show, read from the store."""
