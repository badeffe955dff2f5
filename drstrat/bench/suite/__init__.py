"""The graded problems on which searches are compared, and the job that runs one acquisition on them."""
