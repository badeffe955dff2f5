site_name: drstrat
site_description: Bayesian optimization on PyTorch for spending a budget of expensive, noisy simulator runs
use_directory_urls: false   # so that the built site also opens from disk

theme:
  name: material
  font: false               # nothing is fetched from another host
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [theme.css]

exclude_docs: |
  __pycache__/
  outputs/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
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
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - concepts.md
  - Guides:
      - guides/data.md
      - guides/simulators.md
      - guides/turbine.md
      - guides/resume.md
      - guides/sweeps.md
      - Extending: guides/extending.md
  - Methods:
      - methods/adaptive.md
      - methods/few-runs.md
      - methods/input-models.md
      - methods/dr-strat.md
      - methods/inner-solvers.md
      - methods/tree-strata.md
      - Multilevel and optimization: methods/multilevel.md
      - Robust designs: methods/robust-designs.md
      - methods/extrapolation.md
      - methods/sensitivity.md
      - methods/intervals.md
  - Reference:
      - reference/configuration.md
      - reference/problems.md
      - reference/backends.md
      - reference/tables.md
      - reference/files.md
      - reference/bench.md
      - reference/slurm.md
      - API:
          - All names: reference/api.md
          - reference/api/running.md
          - reference/api/problems.md
          - reference/api/simulators.md
          - reference/api/dr-strat.md
          - reference/api/tree-strata.md
          - reference/api/multilevel.md
          - reference/api/tools.md
          - reference/api/inner-solvers.md
      - reference/architecture.md
  - Evidence:
      - evidence/turbine.md
      - evidence/adaptive.md
      - evidence/few-runs.md
      - evidence/samplers.md
      - evidence/farm.md
      - evidence/backends.md
      - evidence/reliability.md
      - evidence/search.md
      - evidence/papers.md
      - evidence/accuracy.md
      - evidence/speed.md
