# The layouts of the tutorial's imager.
version: 1
mission: imager.yaml
options:
  Sensors: {count: [1, 2]}
  Processors: {count: [1, 2, 3]}
  Memories: {count: [2, 3, 4]}
  Downlinks: {count: [1, 2], strapping: [chain, stages]}
limits: {mass: 30 kg}
