site_name: lingam-group
strict: true
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
theme: {name: material, font: false, features: [navigation.footer, content.code.copy]}
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            inherited_members: true
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home and glossary: index.md
  - tutorial.md
  - Guides:
      - guides/survey.md
      - guides/trial.md
      - guides/market.md
      - guides/experiments.md
      - guides/series.md
      - guides/faults.md
      - guides/benchmark.md
      - tables.md
      - knowledge.md
      - migration.md
  - Explanation:
      - method.md
      - ties.md
      - scales.md
      - confidence.md
      - results.md
      - inside.md
      - pitfalls.md
      - benchmarks.md
  - Reference:
      - reference.md
      - api.md
      - scores.md
      - search.md
      - paper.md
  - contributing.md
