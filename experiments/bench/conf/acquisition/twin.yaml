_target_: experiments.bench.controls.Twin
