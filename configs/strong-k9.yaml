# Rebuilds checkpoints/strong-k9. Its model card gives the cost.
format_version: 1
seed_everything: 0
output: runs/strong-k9
data:
  wavenumber: 9.0
  cutoff: 0.05
  rigs:  # as few directions as determine the far field, so that the noise averages out least
    - {observation: 28, incidence: 28}
  family: {disc_share: 0.08, plain_share: 0.2, max_contrast: 3.5, max_phase: 12.0}
  scenes: 120000
  validation_scenes: 500
  resolution: 0.9
  cache: cache/strong-k9
  noise: 0.1
  additive_noise: 0.13
  clean_share: 0.15
  batch_size: 128
  steps_per_epoch: 500
model:
  architecture: {channels: 72, blocks: 8}
  learning_rate: 0.008
  weight_decay: 0.04
  compile: true
  half_weights: true
trainer:
  devices: 1
  max_steps: 6000
