"""What every use of BoTorch shares: Gaussian processes, acquisitions, their maximizer, and seeding."""
