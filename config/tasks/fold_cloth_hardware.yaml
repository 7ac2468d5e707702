# The hardware-sized fold: a 38 cm cloth seen through a noisy, late camera, with grippers kept level.
object: {kind: cloth, nodes: [8, 8], size: [0.38, 0.38], thickness: 1.0e-3, youngs_modulus: 5.0e+4, poisson_ratio: 0.3, density: 200}
start: fold_cloth_hardware_start.csv
goal: fold_cloth_hardware_goal.csv
grippers:
  - {position: [-0.19, -0.19, 0.05], radius: 0.015}
  - {position: [-0.19, 0.19, 0.05], radius: 0.015}
table: {height: 0.0, friction: 0.6}
limits: {gripper_speed: 0.2, gripper_offset: [0.05, null, 0.05]}
uncertainty: {process: 5.0e-4, measurement: 5.0e-3}
score: {axes: xy}
time_step: 0.05
steps: 120
