"""Every key of the saved state of BLLS, and the attribute that it is written from."""

from lsqsolve.bounded._descent import Descent
from lsqsolve.bounded._sketch import Sketch
from lsqsolve.bounded._stepper import BoundedStepper
from lsqsolve.bounded._stopping import Norms
from lsqsolve.stepping._requests import Exchange
from lsqsolve.storage import _format2
from lsqsolve.storage._codec import Record
from lsqsolve.storage._format import Format

RECORDS = (
    Record(
        "stepper",
        BoundedStepper,
        "shape b_fingerprint transform_record machine exchange halting action ending "
        "awaits_answer products shown history",
    ),
    Record("exchange", Exchange, "u v factor"),
    Record(
        "descent",
        Descent,
        "b box x sketch norms adjoint_test b_unit a_unit phase ending iter residual descent mu "
        "setbacks path step last image new",
    ),
    Record("sketch", Sketch, "capacity basis rows face gram"),
    Record(
        "norms", Norms, "b_norm r_norm rbar grad x_norm a_norm d_norm error is_spent unconfirmed"
    ),
    *(record for record in _format2.RECORDS if record.kind in ("frame", "info", "adjoint-test")),
)
FORMAT = Format(RECORDS, like="exchange.u")
