# The seventh stage of checkpoints/unrolled, after configs/unrolled-6.yaml: new scenes again, in
# an hour and a half on one core.
format_version: 1
network: unrolled
seed_everything: 7
output: runs/unrolled-7
data:
  kr_range: [3.5, 32]
  noise: 0.3
  gain_error: 0.25
  batch_size: 3
  steps_per_epoch: 500
  validation_steps: 12
  seed: 7
model:
  pretrained: runs/unrolled-6
  learning_rate: 0.0005
  weight_decay: 0.02
  half_weights: true
trainer:
  devices: 1
  max_steps: 9000
