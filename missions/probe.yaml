# A deep-space probe, whose cross-strapped spares the fixed order spends on the wrong jobs.
# All figures are illustrative: plausible in size, and taken from no supplier or programme.
version: 1
name: Deep-space probe
lifetime: 12 y
requirement: 0.95
error_factor: 2

units:
  GENERATOR: {rate: 40 FIT, mass: 56 kg, power: 0 W, cost: 9 MEUR, error_factor: 1.5}
  CONVERTER: {rate: 1900 FIT, dormancy: 0.1, mass: 1.8 kg, power: 9 W, cost: 210 kEUR}
  COMPUTER: {rate: 2600 FIT, dormancy: 0.05, mass: 3.2 kg, power: 14 W, cost: 820 kEUR}
  CAMERA: {rate: 1500 FIT, dormancy: 0.1, duty: 30 %, mass: 9 kg, power: 12 W, cost: 4 MEUR}
  SPECTROMETER: {like: CAMERA, rate: 1900 FIT, mass: 6.5 kg}
  MAGNETOMETER: {rate: 300 FIT, mass: 2.1 kg, power: 3 W, cost: 900 kEUR}
  EXCITER: {rate: 700 FIT, dormancy: 0.1, mass: 2.9 kg, power: 13 W, cost: 1.1 MEUR}
  TUBE: {rate: 1300 FIT, dormancy: 0.1, mass: 2.4 kg, power: 65 W, cost: 480 kEUR}
  DISH: {rate: 10 FIT, mass: 21 kg, power: 0 W, cost: 2.2 MEUR}
  BOOM: {probability: 0.5 %, mass: 3.5 kg, power: 0 W, cost: 350 kEUR}
  RELAY: {rate: 20 FIT, mass: 0.2 kg, power: 0 W, cost: 15 kEUR}
  FLIGHT_CPU: {like: COMPUTER}
  CAMERA_CPU: {like: COMPUTER}
  SPECTROMETER_CPU: {like: COMPUTER}
  MAGNETOMETER_CPU: {like: COMPUTER}

pools:
  SpareComputers: {of: COMPUTER, count: 2}

blocks:
  Probe: {series: [GENERATOR, Converters, Flight, Science, Radios, DISH]}
  Converters: {need: 1, of: CONVERTER, count: 3, standby: warm}

  # Flight control must have a computer. Each instrument needs one too, but one instrument is enough.
  Flight: {of: FLIGHT_CPU, spares: SpareComputers, standby: warm, strap: RELAY}
  Science: {need: 1, of: [Imaging, Spectra, Fields]}
  Imaging: {series: [CAMERA, ImagingData]}
  Spectra: {series: [SPECTROMETER, SpectraData]}
  Fields: {series: [MAGNETOMETER, BOOM, FieldsData]}
  ImagingData: {of: CAMERA_CPU, spares: SpareComputers, standby: warm, strap: RELAY}
  SpectraData: {of: SPECTROMETER_CPU, spares: SpareComputers, standby: warm, strap: RELAY}
  FieldsData: {of: MAGNETOMETER_CPU, spares: SpareComputers, standby: warm, strap: RELAY}

  Radios: {need: 1, of: Radio, count: 2, standby: warm, strapping: stages, strap: RELAY}
  Radio: {series: [EXCITER, TUBE]}
