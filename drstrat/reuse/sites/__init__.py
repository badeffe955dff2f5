"""New sites for a study of continuous inputs: other laws or records, answered with no new run."""
