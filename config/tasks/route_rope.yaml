# One gripper leads a rope round two solid pegs. Only the pegs can hold it in the goal's S.
object: {kind: rope, segments: 30, length: 0.45, diameter: 0.006, youngs_modulus: 1.0e+5, bending_stiffness: 2.0e-7, density: 500}
start: route_rope_start.csv
goal: route_rope_goal.csv
grippers:
  - {position: [0.0, 0.0, 0.04], radius: 0.01}
table: {height: 0.0, friction: 0.4}
solids:
  - {shape: cylinder, center: [0.08, 0.04], radius: 0.015, friction: 0.2}
  - {shape: cylinder, center: [0.2, -0.04], radius: 0.015, friction: 0.2}
limits: {gripper_speed: 0.2}
uncertainty: {process: 2.0e-4}
time_step: 0.02
steps: 300
