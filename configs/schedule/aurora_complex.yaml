# The sizes of Aurora's complex back end: 20 Gaussians per word state and 36 per silence state. The steps between follow
# a related script, not the official one.
frames_per_gaussian: 0
passes: 3
steps:
  - {pauses: false}
  - {gaussians: 1, silence_gaussians: 2}
  - {gaussians: 2, silence_gaussians: 4}
  - {gaussians: 3, silence_gaussians: 6}
  - {gaussians: 4, silence_gaussians: 8}
  - {gaussians: 6, silence_gaussians: 12}
  - {gaussians: 8, silence_gaussians: 16}
  - {gaussians: 10, silence_gaussians: 20}
  - {gaussians: 12, silence_gaussians: 24}
  - {gaussians: 16, silence_gaussians: 32}
  - {gaussians: 20, silence_gaussians: 36, passes: 10}
