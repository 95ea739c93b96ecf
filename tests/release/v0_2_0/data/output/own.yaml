a00:
- ch: 0
  ampl: 0.0
  phase: 0.0
- ch: 1
  ampl: 0.8
  phase: -26.71592113661971
a01:
- ch: 0
  ampl: 0.0
  phase: 0.0
- ch: 1
  ampl: 0.8
  phase: 174.39636404567491
a02:
- ch: 0
  ampl: 0.0
  phase: 0.0
- ch: 1
  ampl: 0.8
  phase: -81.80285735092419
