# The whole-word models of Hirsch and Pearce, "The Aurora experimental framework for the performance evaluation of
# speech recognition systems under noisy conditions".
states: 16
shapes:
  sil:
    states: 3
    arcs: [[1, 3, 0.2], [3, 1, 0.2]]
  sp:
    states: 1
    stay: 0.5
    arcs: [[enter, exit, 0.3]]
ties:
  - [sp.1, sil.2]
silence:
  edge: sil
  between: [sp]
