from bayessplines._storage.codecs import FINITE, TEXT, VECTOR, At, Kind, Many, Maybe
from bayessplines._storage.fit_kinds import fit_kind
from bayessplines._storage.tables import TABLE
from poisson.model import Cases, PoissonFit, PoissonSetup

CASES = Kind("cases", Cases, {"rows": TABLE, "counts": VECTOR})
FIELDS = {"time": TEXT, "span": Many(FINITE, 2), "rows": At("observed", Maybe(CASES))}
KINDS = [fit_kind("poisson", PoissonFit, PoissonSetup, FIELDS)]
