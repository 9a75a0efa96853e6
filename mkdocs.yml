site_name: misspecbench
# tools/manual.py copies the pages there, and builds the site with Zensical.
docs_dir: build/pages
site_dir: build/manual
# The built manual then opens from disk, with no server.
use_directory_urls: false
theme:
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [style.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "!^model_config$"]
            heading_level: 3
            members_order: source
            preload_modules: [methods, problems]
            separate_signature: true
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  anchors: warn

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - A bioreactor: bioreactor.md
  - How to:
      - how-to/install.md
      - how-to/data-files.md
      - how-to/models.md
      - how-to/laboratory.md
      - how-to/fit.md
      - how-to/verdict.md
      - how-to/discover.md
      - how-to/forecast.md
      - how-to/questions.md
      - how-to/petab.md
      - how-to/notebooks.md
      - how-to/compare.md
      - how-to/sweeps.md
      - how-to/clusters.md
      - how-to/plugins.md
      - how-to/checks.md
  - Methods:
      - methods/index.md
      - methods/gp.md
      - methods/gp-series.md
      - methods/gp-weak.md
      - methods/lvm-gp.md
      - methods/lvm-gp-laplace.md
      - methods/bpinn.md
      - methods/ensemble.md
      - methods/dnn-viscosity.md
      - methods/sindy.md
      - methods/ude.md
      - methods/vi.md
      - methods/dropout.md
      - methods/data-only.md
      - methods/networks.md
      - methods/evidence.md
      - methods/formulas.md
      - methods/sources.md
  - The benchmark:
      - benchmark/leaderboard.md
      - benchmark/ranking.md
      - benchmark/tuning.md
      - benchmark/suites.md
      - benchmark/problems.md
      - benchmark/metrics.md
      - benchmark/results.md
      - benchmark/reproduction.md
      - benchmark/calibration.md
      - benchmark/real-data.md
      - benchmark/performance.md
  - Reference:
      - reference/commands.md
      - reference/model-file.md
      - reference/settings.md
      - reference/api.md
      - reference/stored-results.md
      - reference/limits.md
      - reference/architecture.md
