# The first stage of checkpoints/general, at a high learning rate. general.yaml goes on from it.
format_version: 1
seed_everything: 0
output: runs/general-first
data:
  wavenumber: [3, 4.5, 6, 8, 10, 12.5, 15, 17.5, 20, 23, 26, 29, 33, 37, 42, 47, 54, 64, 78]
  cutoff: [0.1, 0.9, 0.1, 0.02, 0.1, 0.3]  # the usual one is listed thrice, and gets half the steps
  family:
    disc_share: 0.0
    plain_share: 0.15
    max_contrast: 1.0
    max_phase: 6.0
    crowd_share: 0.3
    periodic_share: 0.1
  scenes: 120000
  validation_scenes: 380
  cache: cache/general
  noise: 0.2
  additive_noise: 0.05
  clean_share: 0.3
  batch_size: 48
  steps_per_epoch: 1900
model:
  architecture: {name: RadonCorrector, channels: 64, blocks: 18}
  learning_rate: 0.004
  weight_decay: 0.03
  compile: true
  half_weights: true
trainer:
  devices: 1
  max_steps: 30400  # sets the slope of the learning rate
  max_epochs: 4
