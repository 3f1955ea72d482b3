site_name: torchprolate
hooks: [docs/site.py]
exclude_docs: "*.py\n!repository/**\n__pycache__/"
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
extra: {generator: false}
extra_css: [site.css]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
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
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 72
            filters: ["!^_"]
            heading_level: 3
            docstring_options: {warnings: false}
nav:
  - Home: index.md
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
  - Explanation: [how-it-works.md, inversion.md, auto.md, verdict.md, paper.md, architecture.md]
