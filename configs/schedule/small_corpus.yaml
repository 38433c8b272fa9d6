# For an hour of speech or less: more Gaussians than the data alone could feed, with their variances smoothed.
frames_per_gaussian: 40
variance_prior: 20
