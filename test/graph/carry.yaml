# Two arms carry a short rope over a bar.
object: {kind: rope, segments: 5, length: 0.4, diameter: 0.01, youngs_modulus: 1.0e+6, density: 600}
start: [[-0.2, -0.25, 0.005], [0.2, -0.25, 0.005]]
goal: [[-0.2, 0.25, 0.005], [0.2, 0.25, 0.005]]
grippers:
  - {position: [-0.19, -0.25, 0.03], radius: 0.015}
  - {position: [0.19, -0.25, 0.03], radius: 0.015}
table: {height: 0.0, friction: 0.5}
limits: {gripper_speed: 0.2}
keep_out: [{shape: capsule, from: [-0.05, 0.0, 0.0], to: [0.05, 0.0, 0.0], radius: 0.02}]
uncertainty: {process: 3.0e-4, measurement: 2.0e-3}
controller: {horizon: 6}
time_step: 0.05
steps: 110
