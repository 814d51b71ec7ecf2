# Zensical reads this file: python -m zensical serve
site_name: jaxpresmooth
site_description: Presmoothed survival curves on JAX
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

markdown_extensions:
  - docs.extension:Manual
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_toc_entry: false
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - Getting started: [guide.md, choosing.md, coming-from-r.md]
  - The three uses: [bootstrap.md, monte-carlo.md, own-methods.md, gradients.md, gpus.md]
  - Analyses:
      - uncertainty.md
      - reports.md
      - regression.md
      - covariates-and-causes.md
      - multi-state.md
      - missing-events.md
      - sizer.md
  - Methods and evidence: [methods.md, accuracy.md, validation.md, performance.md]
  - Reference:
      - reference/data-frames.md
      - reference/core.md
      - reference/bandwidths.md
      - reference/inference.md
      - reference/simulate.md
      - reference/datasets.md
      - scripts.md
      - architecture.md
