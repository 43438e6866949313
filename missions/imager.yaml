# The imaging payload of the tutorial, with its rates in a spreadsheet. Illustrative figures.
version: 1
name: Imager
lifetime: 7 y
requirement: 0.9
sheets: imager-units.csv
blocks:
  Imager: {series: [TELESCOPE, Sensors, Processors, Memories, Downlinks]}
  Sensors: {need: 1, of: SENSOR, count: 1, standby: warm}
  Processors: {need: 1, of: PROCESSOR, count: 2, standby: warm}
  Memories: {need: 2, of: MEMORY, count: 3, standby: warm}
  Downlinks: {need: 1, of: Downlink, count: 2, standby: warm}
  Downlink: {series: [MODEM, AMPLIFIER]}
