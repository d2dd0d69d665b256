"""The direction in which a sharp corner or edge of the primary side pushes.

A corner has no normal of its own, so it pushes along that of the face that it touches. With the
normals of its flanks it would catch on each of that face's vertices, and a drag would ripple.
"""

from typing import Any

from .._assembly.fields import DiscreteField
from .._compiler.symbolic import direction

_CORNER_ON_CORNER = 0.2  # Of a facet: corners that are closer push along the primary's normals.


def share_of_face(nearness: Any, squared_distance: Any, face_corners: DiscreteField) -> Any:
    """How much the secondary's normal counts. Of two corners, the nearer is that which touches.

    Args:
        nearness: 1 at the primary's corner, and 0 a few facets away.
        squared_distance: That to this corner, in facets.
        face_corners: The secondary's field that is 1 at its own corners.
    """
    on_face = (1 - face_corners.symbol[0]) ** 4
    return nearness * on_face / (on_face + squared_distance**2 + _CORNER_ON_CORNER**4)


def pushing(normal: Any, outward: Any, share: Any) -> Any:
    """The unit vector, from the primary's normal, the secondary's area vector and its share."""
    return direction((1 - share) * normal - share * direction(outward))
