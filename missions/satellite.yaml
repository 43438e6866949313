# A geostationary communications satellite of about 90 units, for 15 years.
# All figures are illustrative: plausible in size, and taken from no supplier or programme.
version: 1
name: Geostationary satellite
lifetime: 15 y
requirement: 0.85
sheets: satellite-units.csv

parameters:
  beta: 2 %

blocks:
  Satellite: {series: [Power, Avionics, Radio, Attitude, Propulsion, Thermal, Payload]}

  Power: {series: [Wings, Batteries, Chargers, Dischargers, BUS]}
  Wings: {need: all, of: Wing, labels: [N, S]}
  Wing: {series: [Sections, SLIP_RING, Steppers]}
  Sections: {need: 3, of: SECTION, count: 4}
  Steppers: {need: 1, of: STEPPER, labels: [A, B], standby: warm}
  Batteries: {need: 1, of: BATTERY, count: 2}
  Chargers: {need: 1, of: CHARGER, count: 2, standby: warm}
  Dischargers: {need: 2, of: DISCHARGER, count: 3}

  # Two feeds supply the two sides of the avionics and of the command chains.
  Avionics: {series: [Processors, Memories, Terminals]}
  Processors: {need: 1, of: PROCESSOR, count: 2, standby: warm, common_cause: $beta, feeds: [FEED_A, FEED_B]}
  Memories: {need: 2, of: MEMORY, count: 3, standby: warm, strap: RELAY}
  Terminals: {need: 1, of: TERMINAL, count: 2, standby: warm, feeds: [FEED_A, FEED_B]}

  Radio: {series: [Uplinks, Downlinks, HORN]}
  Uplinks: {need: 1, of: Uplink, count: 2, feeds: [FEED_A, FEED_B]}
  Uplink: {series: [RECEIVER, DECODER]}
  Downlinks: {need: 1, of: Downlink, count: 2, standby: warm, strapping: chain, strap: RELAY}
  Downlink: {series: [MODULATOR, AMPLIFIER]}

  Attitude: {series: [Wheels, Trackers, Gyros, SunSensors]}
  Wheels: {need: 3, of: Wheel, count: 4, standby: warm}
  Wheel: {series: [FLYWHEEL, WHEEL_DRIVE]}
  Trackers: {need: 1, of: TRACKER, count: 2, standby: warm}
  Gyros: {need: 1, of: GYRO, count: 2, standby: warm, common_cause: $beta}
  SunSensors: {need: 1, of: SUN_SENSOR, count: 2}

  Propulsion: {series: [Tanks, Regulators, Branches]}
  Tanks: {need: all, of: TANK, labels: [FUEL, OXIDISER]}
  Regulators: {need: 1, of: REGULATOR, count: 2}
  Branches: {need: 1, of: Branch, count: 2, standby: warm, switch: {on_demand: 0.5 %, costs: spare}}
  Branch: {series: [VALVE, VALVE_DRIVER, THRUSTER]}

  Thermal: {need: 1, of: HeaterLine, count: 2, standby: warm}
  HeaterLine: {series: [THERMOSTAT, HEATER]}

  # Five of six channels must work. Each reaches two of the spare tubes, which lie in a ring.
  Payload: {series: [Channels, Preamplifiers, MULTIPLEXER, Reflectors]}
  Channels: {need: 5, of: TUBE, count: 6, spares: 3, standby: warm, strapping: ring 2, strap: RELAY}
  Preamplifiers: {need: 1, of: LNA, count: 2, standby: warm, feeds: [FEED_C, FEED_D]}
  Reflectors: {need: all, of: REFLECTOR, labels: [EAST, WEST]}

units:
  FEED_A: {like: FEED}
  FEED_B: {like: FEED}
  FEED_C: {like: FEED}
  FEED_D: {like: FEED}
