# The smallest mission file: three of four wheels, and one of two gyros. Illustrative figures.
version: 1
name: Attitude control
lifetime: 15 y
requirement: 0.9
units:
  WHEEL: {rate: 650 FIT, dormancy: 0.1, mass: 10 kg, power: 22 W, cost: 420 kEUR}
  GYRO: {rate: MTBF 2e6 h, mass: 4.5 kg, power: 24 W}
blocks:
  Attitude: {series: [Wheels, Gyros]}
  Wheels: {need: 3, of: WHEEL, count: 4, standby: warm}
  Gyros: {need: 1, of: GYRO, count: 2, standby: cold}
