_target_: models.ramp
