_target_: experiments.bench.controls.Worst
