# How many spare computers, and who may claim them? All figures are illustrative.
version: 1
name: Probe layouts
mission: probe.yaml

options:
  SpareComputers: {count: [1, 2, 3]}
  Converters: {count: [2, 3]}
  Radios: {strapping: [chain, stages]}

alternatives:
  Spare computers serve:
    all: {}
    flight only:
      ImagingData: {spares: none}
      SpectraData: {spares: none}
      FieldsData: {spares: none}

limits: {mass: 140 kg}
samples: 20
