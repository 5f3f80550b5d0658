site_name: distpr
site_description: Phase retrieval on MPI
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]

nav:
  - index.md
  - Tutorials:
      - tutorials/microscope.md
      - tutorials/telescope.md
      - tutorials/scene.md
      - tutorials/pattern.md
      - tutorials/hologram.md
      - tutorials/x-rays.md
      - tutorials/study.md
  - How-to guides:
      - how-to/installation.md
      - how-to/python.md
      - how-to/choosing.md
      - how-to/checkpoints.md
      - how-to/clusters.md
      - how-to/extending.md
  - Reference:
      - reference/problem-file.md
      - reference/files.md
      - reference/sources.md
      - reference/diffraction.md
      - reference/holography.md
      - reference/x-rays.md
      - reference/methods.md
      - reference/studies.md
      - reference/results.md
      - reference/conventions.md
      - reference/scenes.md
      - reference/python.md
  - Explanation:
      - explanation/instruments.md
      - explanation/architecture.md
      - explanation/performance.md
      - explanation/papers.md
