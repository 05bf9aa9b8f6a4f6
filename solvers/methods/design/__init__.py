"""The coordination methods of engineering design."""

from solvers.methods.base import Method
from solvers.methods.design.coupled.csso import CSSO
from solvers.methods.design.coupled.dual_feasible import DUAL_FEASIBLE
from solvers.methods.design.coupled.pan_diaz import PAN_DIAZ
from solvers.methods.design.coupled.ritter import RITTER
from solvers.methods.design.coupled.variable_complexity import VARIABLE_COMPLEXITY
from solvers.methods.design.coupled.wu import WU
from solvers.methods.design.feasible.azarm_li import AZARM_LI
from solvers.methods.design.feasible.diaz_belding import DIAZ_BELDING
from solvers.methods.design.feasible.johnson import JOHNSON
from solvers.methods.design.feasible.kirsch import KIRSCH
from solvers.methods.design.feasible.parkinson import PARKINSON
from solvers.methods.design.feasible.rosen import ROSEN
from solvers.methods.design.feasible.sobieski import SOBIESKI
from solvers.methods.design.feasible.wismer_chattergy import WISMER_CHATTERGY

METHODS: tuple[Method, ...] = (
    KIRSCH,
    JOHNSON,
    AZARM_LI,
    ROSEN,
    WISMER_CHATTERGY,
    SOBIESKI,
    PARKINSON,
    DIAZ_BELDING,
    RITTER,
    DUAL_FEASIBLE,
    PAN_DIAZ,
    CSSO,
    WU,
    VARIABLE_COMPLEXITY,
)
