# ETSI ES 201 108 as Aurora 2's simple back end uses it: c1 to c12 and the log energy, with deltas over 3 frames on
# each side and accelerations over 2.
kind: etsi_standard
c0: false
energy: true
deltas: 2
delta_window: 3
acceleration_window: 2
normalize: none
