# Rebuilds checkpoints/fresnel-4ghz, from simulation alone. Lengths are in metres.
format_version: 1
seed_everything: 0
output: runs/fresnel-4ghz
data:
  wavenumber: 83.83380087806727  # 4 GHz in vacuum
  radius: 0.08
  cutoff: 0.2
  damping: 0.05
  rigs:  # the Institut Fresnel's rig of 2005
    - {observation: 360, incidence: 8, receiver_radius: 1.67, source_radius: 1.67, blind_degrees: 60, start_degrees: 180}
    - {observation: 360, incidence: 18, receiver_radius: 1.67, source_radius: 1.67, blind_degrees: 60, start_degrees: 180}
  family: {disc_share: 0.05, plain_share: 0.5, max_contrast: 2.8, max_phase: 6.0}
  scenes: 70000
  resolution: 0.8
  cache: cache/fresnel-4ghz
  # Laboratory data miss the exact model by 11% to 25%.
  noise: 0.5
  additive_noise: 0.4
  gain_error: 0.05
  clean_share: 0.1
  batch_size: 128
  steps_per_epoch: 500
model:
  architecture: {channels: 64, blocks: 6}
  learning_rate: 0.01
  weight_decay: 0.05
  half_weights: true
trainer:
  devices: 1
  max_steps: 4500
