# Rebuilds checkpoints/sharpener. Its model card gives the cost.
format_version: 1
network: sharpener
seed_everything: 0
output: runs/sharpener
data:
  layers:  # kR and cutoff
    - [16, 0.1]
    - [13.7, 0.1]
    - [16, 0.1]
    - [9, 0.05]
    - [15.2, 0.3]
    - [11.6, 0.2]
    - [16, 0.1]
    - [19.5, 0.1]
  family: {disc_share: 0.2, plain_share: 0.1, max_contrast: 0.8, max_phase: 12.0}
  soft_share: 0.3
  seed: 1
  noise: 0.06
  batch_size: 8
  steps_per_epoch: 1000
  validation_steps: 16
model:
  pretrained: runs/sharpener-first/sharpener.safetensors
  learning_rate: 0.0015
  weight_decay: 0.02
trainer:
  devices: 1
  max_steps: 3000
