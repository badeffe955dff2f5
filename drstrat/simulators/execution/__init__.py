"""Where and how runs are made: workers, child processes and Slurm."""
