# The reference satellite, unit for unit. All figures are illustrative.
version: 1
name: Reference satellite
lifetime: 15 y
requirement: 0.85
sheets: units.csv

blocks:
  Mission: {series: [Power, Computers, TTC, Wheels, Sensors, Propulsion, Payload]}

  Power: {series: [Array, Drives, Batteries, Chargers, Dischargers, BusControl, BUS_BAR]}
  Array: {need: 5, of: ARRAY, count: 6}
  Drives: {need: all, of: Drive, labels: [N, S]}
  Drive: {series: [BEARING, Motors]}
  Motors: {need: 1, of: MOTOR, labels: [A, B], standby: warm}
  Batteries: {need: 1, of: BATTERY, count: 2}
  Chargers: {need: 1, of: [BCR_A, BCR_B], standby: warm}
  Dischargers: {need: 2, of: BDR, count: 3}
  BusControl: {need: 2, of: MEA, count: 3}

  Computers: {series: [Processor, Memory, CROSS_STRAP, Terminal, Watchdogs]}
  Processor: {need: 1, of: [CPU_A, CPU_B], standby: warm}
  Memory: {need: 2, of: MEM, count: 3, standby: warm}
  Terminal: {need: 1, of: [RTU_A, RTU_B], standby: warm}
  Watchdogs: {need: 1, of: [WATCHDOG_A, WATCHDOG_B]}

  TTC: {series: [Uplink, Downlink, TTC_ANTENNA]}
  Uplink: {need: 1, of: Command, labels: [A, B]}
  Command: {series: [RX, DECODER]}
  Downlink: {need: 1, of: [TX_A, TX_B], standby: warm}

  Wheels: {need: 3, of: Wheel, count: 4, standby: warm}
  Wheel: {series: [ROTOR, WDE]}

  Sensors: {series: [Trackers, Gyros, SunSensors]}
  Trackers: {need: 1, of: STR, count: 3, standby: warm}
  Gyros: {need: 1, of: [GYRO_A, GYRO_B], standby: warm}
  SunSensors: {need: 1, of: [SUN_A, SUN_B]}

  Propulsion: {series: [TANK_FUEL, TANK_OX, Regulators, Branches]}
  Regulators: {need: 1, of: REGULATOR, count: 2}
  Branches: {need: 1, of: Branch, labels: [A, B], standby: warm}
  Branch: {series: [LATCH, DRIVER, THR_NS, THR_EW]}

  Payload: {series: [Ring, Receivers, OMUX, PL_ANTENNA]}
  Receivers: {need: 1, of: [PL_RX_A, PL_RX_B], standby: warm}
  Ring: {need: 6, of: TWTA, count: 8, spares: 4, standby: warm, strapping: ring 2}

feeds:
  FEED_ESS_A: [CPU_A, MEM_1, RTU_A, WATCHDOG_A, RX_A, TX_A]
  FEED_ESS_B: [CPU_B, MEM_2, RTU_B, WATCHDOG_B, RX_B, TX_B]
  FEED_AOCS_A: [STR_1, GYRO_A, SUN_A]
  FEED_AOCS_B: [STR_2, GYRO_B, SUN_B]
  FEED_PL_1: [TWTA_1, TWTA_5]
  FEED_PL_2: [TWTA_2, TWTA_6]
  FEED_PL_3: [TWTA_3, TWTA_7]
  FEED_PL_4: [TWTA_4, TWTA_8]
  FEED_PL_S: [TWTA_S1, TWTA_S2, TWTA_S3, TWTA_S4]
