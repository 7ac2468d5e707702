# The gripper starts out of reach. The rope's head is to go 6 cm along −x, beside a keep-out zone.
object: {kind: rope, segments: 4, length: 0.08, diameter: 0.004, youngs_modulus: 1e4, density: 300}
start: [[0, 0, 0.002], [0.08, 0, 0.002]]
goal: [[-0.06, 0, 0.002], [0.02, 0, 0.002]]
grippers: [{position: [0, 0, 0.03], radius: 0.008}]
table: {height: 0, friction: 0.3}
limits: {gripper_speed: 0.2}
keep_out: [{shape: cylinder, center: [0, 0.08], radius: 0.05}]
uncertainty: {process: 2e-4}
controller: {horizon: 6}
time_step: 0.02
steps: 100
