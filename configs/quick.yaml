# A useful model of discs at kR = 16, in about five minutes on a laptop's CPU.
# For other shapes, lower family.disc_share and train for longer.
format_version: 1
seed_everything: 0
output: runs/quick
data:
  wavenumber: 16.0
  cutoff: 0.1
  family: {disc_share: 1.0}
  scenes: 12000
  validation_scenes: 250
  resolution: 0.5
  cache: cache/quick
  batch_size: 64
model:
  architecture: {channels: 64, blocks: 4}
  learning_rate: 0.012
trainer:
  devices: 1
  max_steps: 1750
