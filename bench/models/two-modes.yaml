# The sensor barely tells x from -x, so the posterior keeps splitting and merging for ever.
dynamics: {preset: ornstein-uhlenbeck, with: {rate: 0.5, noise: 1}}
sensors:
  gauge:
    measures:
      z: {value: x^2 + 0.1*x, sd: 0.5}
prior:
  time: 0
  mean: {x: 0}
  sd: {x: 1}
