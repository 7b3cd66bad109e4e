# `mkdocs serve` shows the site, and `mkdocs build --strict` writes it to site/.
site_name: runlength-planner
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__/
hooks:
  - docs/hooks.py
watch:
  - planner

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # Web fonts would need the network.
  features:
    - navigation.sections

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions:
              - docs/hooks.py:RuntimeDocstrings
            docstring_style: numpy
            docstring_options:
              # The keywords behind **options are not in a signature; the tests check them.
              warn_unknown_params: false
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/simpy.md
      - guides/modelling.md
      - guides/decisions.md
      - guides/data.md
      - guides/page.md
      - guides/days.md
      - guides/basis.md
      - guides/validation.md
      - guides/analysis.md
      - guides/ciw.md
      - guides/notebooks.md
      - guides/formulas.md
      - guides/engines.md
  - Reference:
      - reference/api.md
      - reference/models.md
      - reference/systems.md
      - reference/studies.md
      - reference/experiments.md
      - reference/results.md
      - reference/interfaces.md
      - reference/service.md
      - reference/files.md
      - reference/simulators.md
      - reference/checkers.md
      - glossary.md
  - Background:
      - background/theory.md
      - background/planning.md
      - background/chains.md
      - background/queues.md
      - background/networks.md
      - background/systems.md
      - background/pilots.md
      - background/experiments.md
      - background/diffusions.md
      - bibliography.md
  - Project:
      - benchmarks.md
      - coverage.md
      - development.md
