version: 1
lifetime: 7 y
units:
  SEU_A: {rate: 1 per 60 d, dormancy: 1}
  SEU_B: {rate: 1 per 60 d, dormancy: 1}
  CPU_C: {rate: 1000 FIT, dormancy: 1}
  LATCH: {rate: 1 per 1 y, dormancy: 1}
  TX: {rate: 500 FIT, dormancy: 0}
blocks:
  Sat: {series: [Obc, Radio]}
  Obc: {need: 1, of: [SEU_A, SEU_B, CPU_C], standby: warm, grace: 1 d, switch: {time: 30 min}}
  Radio: {need: 1, of: [LATCH, TX], standby: warm, grace: 1 h}
commands:
  Reboot: {of: Obc, takes: 10 min, clears: [SEU_A, SEU_B], success: 0.9}
  Cycle: {of: Radio, takes: 30 s, clears: [LATCH], success: 0.8}
  Safe: {of: Sat, takes: 36 h, clears: [SEU_A, SEU_B, LATCH], holds: [Obc, Radio]}
