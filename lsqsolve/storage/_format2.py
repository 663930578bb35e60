"""Format 2: every key of a linear solver's state, and the attribute that it is written from."""

from lsqsolve.krylov._adjoint_check import AdjointTest
from lsqsolve.krylov._auto_reorth import AutoReorthPolicy
from lsqsolve.krylov._basis import Basis
from lsqsolve.krylov._golub_kahan import Bookmark, GolubKahan
from lsqsolve.krylov._kept import GramSchmidt, KeptVectors, VectorRing
from lsqsolve.krylov._lsmr_iterate import LsmrIterate
from lsqsolve.krylov._lsqr_iterate import LsqrIterate
from lsqsolve.krylov._point import Point
from lsqsolve.krylov._projection import Projection
from lsqsolve.krylov._recycled import Recycled
from lsqsolve.krylov._rotations import Rotations
from lsqsolve.krylov._seam import Drift, Seam
from lsqsolve.methods._direct import Direct
from lsqsolve.methods._gradient_tolerance import GradientTest
from lsqsolve.methods._guess import Guess
from lsqsolve.methods._method import Ending
from lsqsolve.methods._one_pass import OnePass
from lsqsolve.methods._rebuild import Rebuild
from lsqsolve.methods._search import Search
from lsqsolve.methods._two_pass import TwoPass
from lsqsolve.methods.validation._criterion import Choice
from lsqsolve.methods.validation._method import Choose, CrossValidation
from lsqsolve.methods.validation._traces import Probe, Traces
from lsqsolve.protocol import Info
from lsqsolve.stepping._linear import TransformRecord
from lsqsolve.stepping._stepper import PendingProduct, Stepper
from lsqsolve.storage._codec import Record
from lsqsolve.storage._format import Format

_COLUMN = "k beta alpha v v_unit next_v_scale seam_size stray=seam_overlap u u_length"
_ITERATE = (
    "x w qr rhs_norm rbar grad x_norm a_norm a_cond d_norm w_norm converged_d_norm bound drift "
    "tracking dots x_scale"
)
_LATER_ITERATE = "converged_grad has_refused unconfirmed_error unconfirmed_d_norm least_a_norm"
_MEAN = "reach=mean_singular_value"
_METHOD = "process iterate b_norm k iter iter_pass2"
_TWO_PASS = f"{_METHOD} twin=neighbour basis stage test newton_steps extend met_bound_at"

RECORDS = (
    Record(
        "stepper",
        Stepper,
        "shape b_fingerprint frame=transform_record method guess halting phase action pending "
        "ending products u_kept history",
    ),
    Record(
        "frame",
        TransformRecord,
        "weights scaling penalty matrix b damp shift rechecked",
        later="recycled",
    ),
    Record("recycled", Recycled, "basis core largest smallest first_products probe imprint"),
    Record("guess", Guess, "b b_norm damp kept scale"),
    Record("pending", PendingProduct, "phase u v"),
    Record("ending", Ending, "reason point"),
    Record("point", Point, f"r_norm x_norm grad_norm damp a_norm a_cond {_MEAN} grad_bound"),
    Record(
        "info",
        Info,
        "converged reason iter iter_pass2 products r_norm rbar_norm grad_norm x_norm multiplier "
        "obj a_norm a_cond x_error",
    ),
    # The methods.
    Record("one-pass", OnePass, f"{_METHOD} guess_norm stacked_damp"),
    Record("two-pass", TwoPass, _TWO_PASS),
    Record("direct", Direct, ""),
    Record("search", Search, "held frozen threshold next_solve next_solve_if_near"),
    Record("rebuild", Rebuild, "goal reason gate"),
    Record("gradient-test", GradientTest, "alpha_1 retries"),
    Record(
        "cross-validation",
        CrossValidation,
        f"{_TWO_PASS} probe traces choice chosen_at probed_at next_choice",
    ),
    Record("choose", Choose, "search parked kept next_look"),
    Record("choice", Choice, "damp is_clear"),
    Record("probe", Probe, "z deflated"),
    Record("traces", Traces, "deflated weight run"),
    # The mathematics.
    Record(
        "process",
        GolubKahan,
        f"{_COLUMN} largest rounding adjoint_test kept tail=u_lower damp",
        later="product_error",
    ),
    Record("bookmark", Bookmark, _COLUMN),
    Record("adjoint-test", AdjointTest, "active trust mismatch defect unreported", later="warns"),
    Record(
        "kept",
        KeptVectors,
        "first first_used first_replayed recent probation=auto_policy tolerated seam gram_schmidt",
        later="entries",
    ),
    Record("gram-schmidt", GramSchmidt, "real_only in_doubt"),
    Record("probation", AutoReorthPolicy, "sketch review_at share entries", later="looks_ahead"),
    Record("seam", Seam, "k size vector turned"),
    Record("drift", Drift, "x w h_bar grad"),
    Record("ring", VectorRing, "capacity rows"),
    Record("basis", Basis, "frontier current longest"),
    Record("lsqr", LsqrIterate, f"{_ITERATE} variance variance_unit", later=_LATER_ITERATE),
    Record(
        "lsmr",
        LsmrIterate,
        f"{_ITERATE} h_bar c_bar s_bar rho_bar zeta_bar gap extremes",
        later=_LATER_ITERATE,
    ),
    Record("rotations", Rotations, "damp rho_bar phi_bar psi_norm rho theta phi"),
    Record(
        "projection", Projection, f"k damp x_norm r_norm {_MEAN} fit qr a_norm a_cond solved steps"
    ),
)
FORMAT = Format(RECORDS, like="process.u")
