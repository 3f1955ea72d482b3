# One stage of checkpoints/unrolled: fresh scenes on random rigs and sweeps, in about an hour and a
# half on one core. The model's card lists its stages, and train/rebuild.py runs them all.
# To go on from the shipped weights, add --model.pretrained unrolled and a new --data.seed.
format_version: 1
network: unrolled
seed_everything: 0
output: runs/unrolled
data:
  kr_range: [3.5, 22]
  noise: 0.3
  gain_error: 0.25
  batch_size: 3
  steps_per_epoch: 1000
  validation_steps: 16
model:
  architecture: {channels: 48, blocks: 3}
  learning_rate: 0.0025
  weight_decay: 0.02
  half_weights: true
trainer:
  devices: 1
  max_steps: 4500
