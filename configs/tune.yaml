# Tunes the shipped unrolled model for one rig and one kind of scene. Give --data.measurement and
# --data.radius with --data.images or --data.family; or give --data.pairs. See docs/training.md.
format_version: 1
network: unrolled
seed_everything: 0
output: runs/tuned
data:
  noise: 0.4
  gain_error: 0.1
  batch_size: 4
  steps_per_epoch: 200
  validation_steps: 16
model:
  pretrained: unrolled
  learning_rate: 0.003
  weight_decay: 0
trainer:
  devices: 1
  max_time: "00:10:00"
  limit_val_batches: 3
