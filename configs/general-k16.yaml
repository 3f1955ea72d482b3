# Rebuilds checkpoints/general-k16. Its model card gives the cost.
format_version: 1
seed_everything: 0
output: runs/general-k16
data:
  wavenumber: 16.0
  cutoff: 0.1
  family: {disc_share: 0.25, plain_share: 0.1, max_contrast: 0.8, max_phase: 6.0}
  scenes: 160000
  validation_scenes: 1000
  cache: cache/general-k16
  noise: 0.3
  additive_noise: 0.015
  batch_size: 128
  steps_per_epoch: 500
model:
  architecture: {channels: 96, blocks: 8}
  learning_rate: 0.007
  weight_decay: 0.03
  compile: true
  half_weights: true
trainer:
  devices: 1
  max_steps: 11500
