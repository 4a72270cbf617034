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
  - Home: index.md
  - tutorial.md
  - Guides:
      - guides/tables.md
      - guides/knowledge.md
      - guides/effects.md
      - guides/designs.md
      - guides/survey.md
      - guides/series.md
      - guides/faults.md
      - guides/benchmark.md
      - migration.md
  - method.md
  - pitfalls.md
  - benchmarks.md
  - Reference:
      - reference.md
      - api.md
  - For contributors:
      - contributing.md
      - scores.md
      - paper.md
