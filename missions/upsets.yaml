# An attitude computer with upsets and false alarms: how long to wait, how often to reboot, and when to switch?
# All figures are illustrative: plausible in size, and taken from no supplier or programme.
version: 1
name: Attitude computer
lifetime: 5 y

units:
  BOARD: {rate: 2500 FIT, dormancy: 0.1}
  UPSET: {rate: 1 per 40 d, dormancy: 0}

blocks:
  # The spacecraft drifts for two days before it loses the sun.
  Attitude: {need: 1, of: Side, count: 2, standby: warm, grace: 2 d, switch: {time: 20 min}}
  Side: {series: [BOARD, UPSET]}

monitors:
  Residual: {watches: Attitude, false_alarms: {rate: 1 per 24 h, lasts: 30 s}}

commands:
  Reboot: {of: Attitude, takes: 3 min, clears: UPSET, success: 90 %}
