"""Following a user's code and objects to all that can decide their outputs."""
