# `make docs` builds this into site/. docs/tools/hooks.py adds the pages that have no file in docs/.
site_name: subdiv
site_description: Exact, reproducible experiments on fair division with subjective divisibility
use_directory_urls: false
strict: true
hooks: [docs/tools/hooks.py]
exclude_docs: |
  /tools/
  /outputs/

nav:
  - Start here:
      - Overview: index.md
      - concepts.md
      - tutorial.md
      - glossary.md
  - How-to:
      - solving.md
      - runs.md
      - reports.md
      - own-code.md
      - notions.md
      - solvers.md
      - search.md
      - checking.md
      - cluster.md
      - upgrading.md
  - Reference:
      - algorithms.md
      - configuration.md
      - distributions.md
      - formats.md
      - results.md
      - Python API:
          - api/subdiv.md
          - api/subdiv.formats.md
          - api/subdiv.paper.md
          - api/pipeline.md
          - api/pipeline.report.md
  - What we measured:
      - findings.md
      - open-questions.md
      - ef1m-and-pareto.md
      - performance.md
  - Internals:
      - architecture.md
      - contributing.md
      - paper-map.md
      - shares.md
      - internals/algorithms.md
      - internals/solvers.md
      - internals/questions.md
      - internals/compilation.md
      - internals/sweeps.md
      - internals/ray.md
      - internals/tables.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # web fonts would come from another host
  palette: {primary: indigo}
  # With the page's contents in the left column, code has the width of the right one too.
  features: [navigation.sections, toc.integrate, navigation.footer, content.code.copy, search.highlight]
extra:
  polyfills: [assets/iframe-worker.js]
extra_css: [assets/site.css]

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/tools/docstrings.py]
            filters: ["!^_", "!^(meets|shortfalls)$"]  # these two take an internal type
            members_order: source
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      # The anchors that GitHub makes, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
