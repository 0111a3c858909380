# Nine states on a radar that gives range, bearing and elevation.
dynamics: {preset: constant-acceleration-3d, with: {noise: 1}}
sensors:
  radar: {preset: radar, with: {range_sd: 20, bearing_sd: 0.005, elevation_sd: 0.005}}
prior:
  time: 0
  mean: {x: 4000, y: 3000, z: 2000, vx: -100, vy: 50, vz: 0, ax: 0, ay: 0, az: 0}
  sd: {x: 500, y: 500, z: 500, vx: 100, vy: 100, vz: 30, ax: 5, ay: 5, az: 2}
