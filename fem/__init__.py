"""Meshes, elements, fields, weak forms and solvers. Nothing here knows a particular equation."""

from fem.elements import reference_element
from fem.elements.element import Element
from fem.elements.quadrature import quadrature
from fem.errors import AccuracyWarning, InputError, MeshError, OutOfMemoryError, SingularError, SolveError
from fem.fields.coefficients import cell_values, coefficient, law
from fem.fields.constant import Constant
from fem.fields.expression import Expression
from fem.fields.field import Field, unknown
from fem.fields.operators import (
    average,
    cell_height,
    cell_size,
    coordinates,
    curl,
    det,
    dev,
    div,
    facet_size,
    from_side,
    grad,
    inner,
    inv,
    jump,
    lagged,
    magnitude,
    normal,
    outer,
    skew,
    sym,
    tangential,
    tr,
)
from fem.formats import read_mesh, write_mesh
from fem.formats.paraview import write_collection, write_vtu
from fem.forms.form import Form, fixed_level, fixed_value, hybrid, normal_condition
from fem.forms.integration import cellwise_projection, integrate, mean
from fem.forms.measures import Measure, dK, dS, ds, dx
from fem.linear import SOLVERS
from fem.mesh.coarsen import coarsen
from fem.mesh.curves import curve
from fem.mesh.editing import retag, submesh, transform
from fem.mesh.generators import box, l_shape, truncated_cube
from fem.mesh.layering import layers
from fem.mesh.mesh import Mesh
from fem.mesh.periodic import periodic
from fem.mesh.refine import barycentric_split, refine, refine_uniformly
from fem.mesh.revolution import revolve
from fem.mesh.shapes import shape_quality
from fem.nonlinear.eigenvalues import eigenvalues
from fem.nonlinear.pencil import linearise
from fem.nonlinear.solver import Solver, solve
from fem.plot import plot_field, plot_mesh
from fem.spaces.space import Space

__version__ = "0.3.0"

__all__ = [
    "AccuracyWarning",
    "Constant",
    "Element",
    "Expression",
    "Field",
    "Form",
    "InputError",
    "Measure",
    "Mesh",
    "MeshError",
    "OutOfMemoryError",
    "SOLVERS",
    "SingularError",
    "SolveError",
    "Solver",
    "Space",
    "average",
    "barycentric_split",
    "box",
    "cell_height",
    "cell_size",
    "cell_values",
    "cellwise_projection",
    "coarsen",
    "coefficient",
    "coordinates",
    "curl",
    "curve",
    "dK",
    "dS",
    "det",
    "dev",
    "div",
    "ds",
    "dx",
    "eigenvalues",
    "facet_size",
    "fixed_level",
    "fixed_value",
    "from_side",
    "grad",
    "hybrid",
    "inner",
    "integrate",
    "inv",
    "jump",
    "l_shape",
    "lagged",
    "law",
    "layers",
    "linearise",
    "magnitude",
    "mean",
    "normal",
    "normal_condition",
    "outer",
    "periodic",
    "plot_field",
    "plot_mesh",
    "quadrature",
    "read_mesh",
    "reference_element",
    "refine",
    "refine_uniformly",
    "retag",
    "revolve",
    "shape_quality",
    "skew",
    "solve",
    "submesh",
    "sym",
    "tangential",
    "tr",
    "transform",
    "truncated_cube",
    "unknown",
    "write_collection",
    "write_mesh",
    "write_vtu",
]
