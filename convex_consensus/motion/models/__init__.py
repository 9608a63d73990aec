"""Robot models. A new one is a file here and a line in `MODELS`."""

from convex_consensus.motion.models import holonomic, point, uav, unicycle

MODELS = {
    'point': point.POINT,
    'holonomic': holonomic.HOLONOMIC,
    'unicycle': unicycle.UNICYCLE,
    'uav': uav.UAV,
}
