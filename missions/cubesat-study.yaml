# Which monitors and spares are worth their grams? All figures are illustrative.
version: 1
name: CubeSat layouts
mission: cubesat.yaml

options:
  Watchdog: {fitted: [true, false]}
  Carrier: {fitted: [true, false]}
  Radios: {count: [1, 2]}
  Batteries: {count: [1, 2]}

limits: {mass: 750 g}
