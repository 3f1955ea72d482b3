format_version: 1
output: run
data:
  wavenumber: 2.0
  rigs: [{observation: 12, incidence: 14}]
  scenes: 8
  validation_scenes: 2
  cache: cache
  steps_per_epoch: 10
model:
  architecture: {channels: 4, blocks: 1}
trainer: {max_steps: 10, accelerator: cpu, devices: 1, precision: 32-true}
