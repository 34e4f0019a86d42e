site_name: fastrare
site_dir: build/site
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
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
            docstring_section_style: list
            inherited_members: true
            filters: ["!^_", "!^expression$"]
nav:
  - index.md
  - Tutorials:
      - tutorials/beam.md
      - tutorials/sram.md
      - tutorials/sign-off.md
      - tutorials/finite-elements.md
      - tutorials/bridge.md
      - tutorials/comparing.md
  - The problem:
      - problems.md
      - inputs.md
      - simulators.md
      - netlists.md
      - problem-files.md
  - The run:
      - choosing.md
      - methods.md
      - design.md
      - sign-off.md
      - decisions.md
      - flows.md
      - golden.md
      - sieve.md
      - journal.md
      - clusters.md
      - gpu.md
  - The answer:
      - results.md
      - warnings.md
      - reports.md
  - Reference:
      - reference/problems.md
      - reference/inputs.md
      - reference/running.md
      - reference/methods.md
      - reference/results.md
  - Background:
      - glossary.md
      - openturns.md
      - benchmarks.md
      - papers.md
      - bibliography.md
      - architecture.md
