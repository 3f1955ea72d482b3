site_name: torchprolate
hooks: [docs/site.py]
exclude_docs: "*.py\n!repository/**\n__pycache__/"
theme: {name: readthedocs}
markdown_extensions: [tables, fenced_code, toc]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
not_in_nav: /repository/
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            heading_level: 3
            docstring_options: {warnings: false}
nav:
  - index.md
  - Tutorial: [tutorial.md, gallery.md]
  - Guides:
      - unrolled.md
      - training.md
      - batched-inference.md
      - priors.md
      - far-field.md
      - microwave-ring.md
      - traces.md
      - sinogram.md
      - volumes.md
      - equations.md
      - measured-data.md
  - Reference: [glossary.md, conventions.md, files.md, options.md, api.md, reference.md, benchmarks.md]
  - Explanation: [inversion.md, auto.md, verdict.md, paper.md, architecture.md]
