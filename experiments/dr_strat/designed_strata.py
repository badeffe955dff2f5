"""What designed strata do to DR-strat's least worst-case variance, at an equal number of strata.

python -m experiments.dr_strat.designed_strata
"""

import drstrat


def main() -> None:
    print("| Problem | Set | Given strata | Univariate ÷ given | Tree ÷ given |\n" + "|---" * 5 + "|")
    for problem in (drstrat.problems.toy(), drstrat.problems.toy_2d()):
        methods = ["univariate", "tree"] if problem.support.shape[1] == 1 else ["tree"]
        versions = [problem, *(drstrat.restratified(problem, method) for method in methods)]
        for kind in (drstrat.Nominal, drstrat.L2, drstrat.Wasserstein, drstrat.Parametric, drstrat.Moment):
            backend = drstrat.DRStrat(kind(), outer=drstrat.CuttingPlane(), gap=0.005)
            given, *designed = (
                drstrat.allocate(each, backend).allocation.variance_continuous for each in versions
            )
            ratios = [""] * (2 - len(designed)) + [f"{value / given:.2f}" for value in designed]
            print(f"| {problem.name} | {kind.name} | {given:.3e} | {' | '.join(ratios)} |", flush=True)


if __name__ == "__main__":
    main()
