"""What drives a study: the checked request, its default backend, and one pass from pilot to result."""
