# The second stage of checkpoints/general, one corrector for every kR. Its card gives the cost.
# To train in one stage from scratch, add --model.pretrained null.
format_version: 1
seed_everything: 0
output: runs/general
data:
  # Small and large sizes alternate, so that the gradient of each step comes from both.
  wavenumber: [3, 33, 15, 78, 8, 26, 47, 12.5, 37, 4.5, 20, 64, 10, 29, 42, 6, 23, 54, 17.5]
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
  noise: 0.15
  additive_noise: 0.05
  clean_share: 0.4
  batch_size: 48
  steps_per_epoch: 1900
model:
  architecture: {name: RadonCorrector, channels: 64, blocks: 18}
  pretrained: runs/general-first
  learning_rate: 0.0025
  weight_decay: 0.03
  compile: true
  half_weights: true
trainer:
  devices: 1
  max_steps: 5700
  accumulate_grad_batches: 2
  gradient_clip_val: 0.5
