# Which layout of the satellite is the lightest that lasts 15 years? All figures are illustrative.
version: 1
name: Satellite layouts
mission: satellite.yaml

units:
  GYRO_RESONATOR: {rate: 600 FIT, dormancy: 0.1, mass: 5.1 kg, power: 26 W, cost: 1150 kEUR}

options:
  Channels: {spares: [2, 3, 4]}
  Wheels: {count: [4, 5], standby: [warm, hot]}
  Gyros: {count: [2, 3], supplier: [GYRO, GYRO_RESONATOR]}
  Trackers: {count: [2, 3]}
  Downlinks: {strapping: [chain, stages]}
  Memories: {count: [3, 4]}
  Branches: {count: [2, 3]}
  Chargers: {count: [1, 2]}

limits: {mass: 545 kg, power: 1800 W, cost: 31 MEUR}
