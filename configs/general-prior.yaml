# Rebuilds checkpoints/general-prior, from the images that train/rebuild.py draws first.
format_version: 1
network: prior
seed_everything: 0
output: runs/general-prior
data:
  images: runs/general-images.h5
  any_scale: true
  crop: 32
  batch_size: 24
  steps_per_epoch: 1000
model:
  architecture: {channels: 32, blocks: 3}
  learning_rate: 0.005
trainer:
  devices: 1
  max_steps: 4500
