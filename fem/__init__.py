"""Meshes, elements, fields, weak forms and solvers. Nothing here knows a particular equation."""

from fem.coefficients import cell_values, coefficient, law
from fem.elements import reference_element
from fem.elements.element import Element
from fem.elements.quadrature import quadrature
from fem.errors import InputError, MeshError, OutOfMemoryError, SingularError, SolveError
from fem.field import Field, unknown
from fem.formats import read_mesh, write_mesh
from fem.forms import Form, fixed_level, fixed_value, normal_condition
from fem.integration import cellwise_projection, integrate, mean
from fem.linear import SOLVERS
from fem.measures import Measure, dS, ds, dx
from fem.mesh.editing import retag, submesh, transform
from fem.mesh.generators import box, l_shape, truncated_cube
from fem.mesh.mesh import Mesh
from fem.mesh.refine import barycentric_split, refine, refine_uniformly
from fem.mesh.revolution import revolve
from fem.mesh.shapes import shape_quality
from fem.nonlinear import solve
from fem.paraview import write_collection, write_vtu
from fem.plot import plot_field, plot_mesh
from fem.space import Space
from fem.symbolic.expression import Expression
from fem.symbolic.operators import (
    cell_size,
    coordinates,
    curl,
    dev,
    div,
    facet_size,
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

__version__ = "0.1.0"

__all__ = [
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
    "Space",
    "barycentric_split",
    "box",
    "cell_size",
    "cell_values",
    "cellwise_projection",
    "coefficient",
    "coordinates",
    "curl",
    "dS",
    "dev",
    "div",
    "ds",
    "dx",
    "facet_size",
    "fixed_level",
    "fixed_value",
    "grad",
    "inner",
    "integrate",
    "inv",
    "jump",
    "l_shape",
    "lagged",
    "law",
    "magnitude",
    "mean",
    "normal",
    "normal_condition",
    "outer",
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
