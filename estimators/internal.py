"""What `problems` needs of `fem` and `estimators` beyond their public names. Any release may change or drop these."""

# ruff: noqa: F401
from estimators.clock import is_running, unlimited, unlimited_fields
from estimators.dynamics import Account
from estimators.estimate import term_totals
from estimators.history import columns_of
from estimators.problem import StatedByArguments, as_stored, for_time
from estimators.scheme import Deferred, Estimator
from estimators.solution import as_solved
from estimators.steady.stages import RouteOf
from estimators.storage.results import frame_paths, level_path, stored_levels
from fem.elements.quadrature import reference_vertices
from fem.errors import point_text, require_positive, warn
from fem.fields.antiderivative import antiderivative
from fem.fields.callables import DifferencesWarning, expression_from, joined
from fem.fields.coefficients import checked, converted
from fem.fields.expression import as_expression
from fem.fields.facets import facets_of, on_some_facets
from fem.fields.field import computed, dofs_of
from fem.fields.operators import depends_on, is_constant, is_uniform, is_zero, slope
from fem.fields.paths import Paths, spread_over, trace
from fem.fields.point import point_weight
from fem.fields.sampling import at_centres, near_corners, on_facets, range_on
from fem.fields.stream import stream_function
from fem.fields.window import Window, windows_for, within_windows
from fem.forms.form import FixedLevel, holds
from fem.forms.integration import Integration
from fem.forms.probing import made_uniform, with_value
from fem.forms.survey import survey_of
from fem.mesh.curving import crowding
from fem.mesh.geometry import first_sides, least_heights
from fem.mesh.locate import locate
from fem.mesh.rounded import rounded_facets
from fem.mesh.topology import classes, find_rows, sub_simplices
from fem.runtime.distributed import on_first_rank
from fem.runtime.files import atomic_path, if_possible, write_text
from fem.runtime.progress import telling_of_compiling
