from typing import ClassVar

from markupsafe import Markup

from bayessplines._report.blocks import Text
from bayessplines._report.regression import FitNarrator
from poisson.model import PoissonSetup


class PoissonNarrator(FitNarrator):
    MEANINGS: ClassVar = {"rate": "The rate is the number of cases to be expected."}

    def model(self, sums):
        return [Text(Markup("<p>Cases are Poisson counts, with log rate {}.</p>").format(sums[0]))]

    def ratio(self):
        return "Rate ratio"


NARRATORS = {PoissonSetup: PoissonNarrator}
