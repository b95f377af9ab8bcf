"""Pictures of meshes, fields and reference elements. Matplotlib is imported by the first call, not before."""

from fem.plot.fields import plot_field
from fem.plot.meshes import plot_mesh

__all__ = ["plot_field", "plot_mesh"]
