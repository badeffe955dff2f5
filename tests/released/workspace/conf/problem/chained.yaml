_target_: models.chained
