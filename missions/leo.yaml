# An Earth observation satellite in low orbit, of about 60 units, with phases, wear-out, deadlines and disposal.
# Its software knows only what the monitors report, and some of their alarms are false.
# All figures are illustrative: plausible in size, and taken from no supplier or programme.
version: 1
name: Low-orbit satellite
lifetime: 7.5 y
requirement: 0.85

# The last phase goes on for ever.
phases:
  Launch: {duration: 0.5 h, rate_factor: 1000, top: Platform}
  Commissioning: {duration: 2189.5 h, top: Platform}
  Operations: {duration: 6.75 y, top: Satellite}
  Disposal: {duration: 0.5 y, top: Deorbit}

requirements:
  Clean orbit: {block: Deorbit, reliability: 0.9}

units:
  SECTION: {rate: 150 FIT, mass: 4.2 kg, cost: 180 kEUR}
  ARRAY_DRIVE: {rate: 40 FIT, wear_out: {shape: 2.5, scale: 40 y}, mass: 4.5 kg, power: 6 W, cost: 290 kEUR}
  BATTERY: {rate: 100 FIT, wear_out: {sigma: 0.35, median: 13 y}, mass: 14 kg, cost: 310 kEUR}
  REGULATOR: {rate: 420 FIT, dormancy: 0.1, mass: 3.1 kg, power: 14 W, cost: 170 kEUR}
  BUS: {rate: 15 FIT, mass: 9 kg, cost: 120 kEUR}

  CPU: {rate: 1900 FIT, dormancy: 0.1, mass: 2.4 kg, power: 15 W, cost: 380 kEUR}
  IMAGE_CPU: {like: CPU, phases: {Launch: off, Commissioning: off, Disposal: off}}
  SPARE_CPU: {like: CPU}
  UPSET: {rate: 1 per 20 d, mass: 0 g, cost: 0 EUR}
  LATCH_UP: {rate: 1 per 2 y, mass: 0 g, cost: 0 EUR}
  BIT_FLIP: {rate: 1 per 400 d, scrub: 10 min, mass: 0 g, cost: 0 EUR}
  TERMINAL: {rate: 600 FIT, dormancy: 0.1, mass: 3.8 kg, power: 11 W, cost: 260 kEUR}

  RECEIVER: {rate: 700 FIT, mass: 1.1 kg, power: 5 W, cost: 140 kEUR}
  TRANSMITTER: {rate: 900 FIT, dormancy: 0.1, mass: 1.3 kg, power: 22 W, cost: 160 kEUR}
  ANTENNA: {rate: 10 FIT, mass: 0.4 kg, cost: 40 kEUR}

  WHEEL: {rate: 450 FIT, wear_out: {shape: 3, scale: 22 y}, dormancy: 0.1, mass: 5 kg, power: 18 W, cost: 240 kEUR}
  TRACKER: {rate: 950 FIT, dormancy: 0.1, mass: 1.9 kg, power: 8 W, cost: 330 kEUR}
  LOST_TRACK: {rate: 1 per 45 d, dormancy: 0, mass: 0 g, cost: 0 EUR}
  DIVERGED: {rate: 1 per 3 y, mass: 0 g, cost: 0 EUR}
  GNSS: {rate: 1100 FIT, dormancy: 0.1, mass: 1.5 kg, power: 9 W, cost: 210 kEUR}
  SUN_SENSOR: {rate: 60 FIT, mass: 0.2 kg, cost: 25 kEUR}
  TORQUER: {rate: 20 FIT, mass: 2.6 kg, power: 3 W, cost: 35 kEUR}

  TANK: {rate: 25 FIT, mass: 8.5 kg, cost: 280 kEUR}
  VALVE: {rate: 180 FIT, dormancy: 0.1, mass: 0.6 kg, cost: 55 kEUR}
  THRUSTER: {rate: 350 FIT, dormancy: 0.1, phases: {Disposal: 10}, mass: 0.5 kg, power: 4 W, cost: 90 kEUR}
  HEATER: {rate: 260 FIT, dormancy: 0.1, mass: 0.7 kg, power: 40 W, cost: 20 kEUR}

  TELESCOPE: {rate: 50 FIT, mass: 46 kg, cost: 4200 kEUR}
  DETECTOR:
    {rate: 800 FIT, dormancy: 0.1, mass: 2.2 kg, power: 12 W, cost: 640 kEUR,
     phases: {Launch: off, Commissioning: off, Disposal: off}}
  # These take their dormancy and their phases from the detector.
  COOLER: {like: DETECTOR, rate: 200 FIT, wear_out: {shape: 2, scale: 15 y}, mass: 4.1 kg, power: 45 W, cost: 520 kEUR}
  MEMORY: {like: DETECTOR, rate: 1000 FIT, mass: 1.6 kg, power: 7 W, cost: 190 kEUR}
  MODEM: {like: DETECTOR, rate: 650 FIT, mass: 1.2 kg, power: 16 W, cost: 230 kEUR}
  AMPLIFIER: {like: DETECTOR, rate: 850 FIT, mass: 1.7 kg, power: 70 W, cost: 270 kEUR}

blocks:
  Satellite: {series: [Platform, Payload]}
  Platform: {series: [Deorbit, Wheels, Pointing, Navigation, Drives]}
  # What it takes to leave the orbit. The torquers and sun sensors point well enough for that.
  Deorbit: {series: [Power, Avionics, Radio, SafeAttitude, Propulsion, Heaters]}

  Power: {series: [Sections, Batteries, Regulators, BUS]}
  Sections: {need: 5, of: SECTION, count: 6}
  Batteries: {need: 1, of: BATTERY, count: 2}
  Regulators: {need: 1, of: REGULATOR, count: 2, standby: warm}
  Drives: {need: all, of: ARRAY_DRIVE, count: 2}

  # One spare processor stands behind both the platform's and the payload's.
  Avionics: {series: [Computer, Software, Registers, Terminals]}
  Computer: {of: CPU, spares: [SPARE_CPU], standby: warm}
  Software: {series: [UPSET, LATCH_UP], grace: 6 h}
  Registers: {need: 2, of: BIT_FLIP, count: 3}
  Terminals: {need: 1, of: TERMINAL, count: 2, standby: warm}

  Radio: {series: [Receivers, Transmitters, Antennas]}
  Receivers: {need: 1, of: RECEIVER, count: 2}
  Transmitters: {need: 1, of: TRANSMITTER, count: 2, standby: warm, grace: 30 d}
  Antennas: {need: 1, of: ANTENNA, count: 2}

  Wheels: {need: 3, of: WHEEL, count: 4, standby: warm}
  # The gyros hold the attitude for half a day. Safe mode turns to the sun, and can wait for the ground.
  Pointing: {series: [Trackers, DIVERGED], grace: 12 h}
  Trackers: {need: 1, of: Tracking, count: 2, standby: warm, switch: {time: 5 min}}
  Tracking: {series: [TRACKER, LOST_TRACK]}
  Navigation: {need: 1, of: GNSS, count: 2, standby: warm, grace: 3 d, switch: {time: 15 min}}
  SafeAttitude: {series: [SunSensors, Torquers]}
  SunSensors: {need: 1, of: SUN_SENSOR, count: 2}
  Torquers: {need: 2, of: TORQUER, count: 3}

  Propulsion: {series: [TANK, Branches]}
  Branches: {need: 1, of: Branch, count: 2, standby: warm}
  Branch: {series: [VALVE, THRUSTER]}
  Heaters: {need: 1, of: HEATER, count: 2, standby: warm}

  Payload: {series: [TELESCOPE, Detectors, Coolers, Imaging, Memories, Downlinks]}
  Detectors: {need: 1, of: DETECTOR, count: 2, standby: warm}
  Coolers: {need: 1, of: COOLER, count: 2, standby: warm}
  Imaging: {of: IMAGE_CPU, spares: [SPARE_CPU], standby: warm}
  Memories: {need: 2, of: MEMORY, count: 3, standby: warm}
  Downlinks: {need: 1, of: Downlink, count: 2, standby: warm}
  Downlink: {series: [MODEM, AMPLIFIER]}

monitors:
  Watchdog: {watches: Software, false_alarms: {rate: 1 per 10 d, lasts: 10 s}}
  Residual: {watches: Pointing, false_alarms: {rate: 1 per 24 h, lasts: 30 s}}
  NoFix: {watches: Navigation, false_alarms: {rate: 1 per 7 d, lasts: 5 min}}
  Ground: {watches: Transmitters, delay: 6 h}
  Housekeeping:
    watches: [Regulators, CPU, IMAGE_CPU, SPARE_CPU, Terminals, WHEEL, Branches, Heaters,
              Detectors, Coolers, MEMORY, Downlinks]

commands:
  Reboot: {of: Software, takes: 2 min, clears: UPSET, success: 95 %}
  Power cycle: {of: Software, takes: 10 min, clears: [UPSET, LATCH_UP]}
  Reacquire: {of: Trackers, takes: 3 min, clears: LOST_TRACK, success: 90 %}
  Safe mode: {of: Pointing, takes: 36 h, clears: [LOST_TRACK, DIVERGED], reveals: Tracking, holds: Pointing}
