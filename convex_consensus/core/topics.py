"""Names in the ROS graph. A robot's are relative to its namespace, the rest to the fleet's."""

NODE = 'consensus'
STATE = 'consensus/state'
HULL = 'consensus/hull'
INPUT = 'consensus/input'
START = 'consensus/start'
RESULT = 'consensus/result'
RESULT_PIECES = 'consensus/result_pieces'

CONTROLLER = 'controller'
PROGRESS = 'consensus/progress'
POSE = 'controller/pose'
GOAL = 'controller/goal'

MANAGER = 'consensus_manager'
ORDERS = 'consensus_manager/orders'
FLEET_RESULT = 'consensus_manager/result'
SIMULATOR = 'consensus_simulator'
STOP = 'consensus_stop'
VISUALIZER = 'consensus_visualizer'
MARKERS = 'consensus_markers'
DIAGNOSTICS = 'diagnostics'
