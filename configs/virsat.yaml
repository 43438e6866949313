# Trees from Virtual Satellite, with the limits of its benchmark.
version: 1
dialect: virsat
time-limit: 600
memory-limit: 16GB
