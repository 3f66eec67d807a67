"""What the user asked for: a SOURCE or a bench file, with the flags laid over it."""
