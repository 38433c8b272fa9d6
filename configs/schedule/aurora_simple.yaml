# Aurora's simple back end: 3 Gaussians per word state and 6 per silence state.
frames_per_gaussian: 0
passes: 3
steps:
  - {pauses: false}
  - {gaussians: 1, silence_gaussians: 2}
  - {gaussians: 2, silence_gaussians: 3}
  - {gaussians: 3, silence_gaussians: 6, passes: 7}
