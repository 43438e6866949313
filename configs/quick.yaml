# A first look: small models, and an answer within ten seconds.
version: 1
max-states: 100000
gap: 0.01
time-limit: 10
