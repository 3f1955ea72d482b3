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
  - gallery.md
  - Your data: [far-field.md, microwave-ring.md, sinogram.md, volumes.md, measured-data.md, files.md]
  - Methods: [inversion.md, verdict.md, equations.md, priors.md, training.md, batched-inference.md]
  - Reference: [conventions.md, api.md, reference.md, benchmarks.md, paper.md, architecture.md]
