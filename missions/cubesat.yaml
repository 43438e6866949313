# A CubeSat whose commercial parts suffer upsets, and whose watchdog sometimes gives a false alarm.
# All figures are illustrative: plausible in size, and taken from no supplier or programme.
version: 1
name: CubeSat
lifetime: 2 y
requirement: 0.8

units:
  PANEL: {rate: 2500 FIT, mass: 50 g, power: 0 W, cost: 2 kEUR}
  BATTERY: {rate: 3000 FIT, mass: 95 g, power: 0 W, cost: 1.5 kEUR}
  ANTENNA: {probability: 2 %, mass: 85 g, power: 0 W, cost: 4 kEUR}
  CPU: {rate: 4000 FIT, mass: 70 g, power: 400 mW, cost: 5 kEUR}
  CPU_UPSET: {rate: 1 per 90 d, mass: 0 g, power: 0 W, cost: 0 EUR}
  LATCH_UP: {rate: 1 per 1 y, mass: 0 g, power: 0 W, cost: 0 EUR}
  RADIO: {rate: 9000 FIT, dormancy: 0.1, mass: 75 g, power: 1.2 W, cost: 6 kEUR}
  TIMER: {rate: 500 FIT, mass: 8 g, power: 20 mW, cost: 300 EUR}
  POWER_SENSOR: {rate: 1500 FIT, mass: 12 g, power: 30 mW, cost: 500 EUR}

blocks:
  CubeSat: {series: [Panels, Batteries, ANTENNA, Computer, Radios]}
  Panels: {need: 3, of: PANEL, count: 4}
  Batteries: {need: 1, of: BATTERY, count: 2}
  # A hung computer lets the satellite tumble, and in about five days the battery is flat.
  Computer: {series: [CPU, CPU_UPSET, LATCH_UP], grace: 5 d}
  # The operators give up after about a month of silence.
  Radios: {need: 1, of: RADIO, count: 2, standby: warm, grace: 30 d, switch: {time: 10 min}}

monitors:
  Watchdog: {watches: Computer, unit: TIMER, coverage: 95 %, false_alarms: {rate: 1 per 3 d, lasts: 20 s}}
  Beacon: {watches: Computer, delay: 12 h, note: The ground sees that the beacon has stopped counting}
  Carrier: {watches: Radios, delay: 1 h, unit: POWER_SENSOR}
  Silence: {watches: Radios, delay: 7 d, note: No command has come for a week}

commands:
  Reboot: {of: Computer, takes: 2 min, clears: CPU_UPSET, success: 90 %}
  Power cycle: {of: Computer, takes: 20 min, clears: [CPU_UPSET, LATCH_UP]}
