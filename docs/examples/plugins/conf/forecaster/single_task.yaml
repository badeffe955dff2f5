model: botorch.models.SingleTaskGP
