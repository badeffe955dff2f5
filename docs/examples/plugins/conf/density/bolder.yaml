_target_: my_density.Bolder
