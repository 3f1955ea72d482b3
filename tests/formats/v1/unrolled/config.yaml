format_version: 1
network: unrolled
output: run
data: {kr_range: [3, 4], passes: 1, batch_size: 1, validation_steps: 1}
model: {pretrained: start, half_weights: true}
trainer: {devices: 1, accelerator: cpu, max_steps: 2}
