# The second stage of checkpoints/unrolled, after configs/unrolled.yaml: new scenes, on rigs up to a
# larger kR, in about two and a quarter hours on one core.
format_version: 1
network: unrolled
seed_everything: 2
output: runs/unrolled-2
data:
  kr_range: [3.5, 30]
  noise: 0.3
  gain_error: 0.25
  batch_size: 3
  steps_per_epoch: 500
  validation_steps: 12
  seed: 2
model:
  pretrained: runs/unrolled
  learning_rate: 0.0016
  weight_decay: 0.02
  half_weights: true
trainer:
  devices: 1
  max_steps: 6000
