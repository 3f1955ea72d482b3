# A prior for your own kind of scatterer, in a few minutes on a laptop's CPU:
#     torchprolate train --config prior --data.images images.h5 --output runs/prior
format_version: 1
network: prior
seed_everything: 0
output: runs/prior
data:
  crop: 24
  batch_size: 32
  steps_per_epoch: 1000
model:
  architecture: {channels: 32, blocks: 3}
  learning_rate: 0.005
trainer:
  devices: 1
  max_steps: 6000
