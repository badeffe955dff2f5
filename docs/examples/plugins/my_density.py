import drstrat


class Bolder(drstrat.Density):
    def score(self, posterior):  # an entry for each candidate input
        return posterior.deviation**1.5
